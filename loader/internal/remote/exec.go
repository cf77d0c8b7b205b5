package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/propagation"

	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

const (
	maxProcesses     = 64
	firstRestartWait = 50 * time.Millisecond
	maxRestartWait   = 3 * time.Second
	// minHealthyUptime is how long a child must run, if it answers no call, for its exit not to count as a failed start.
	minHealthyUptime = 10 * time.Second
)

var errClosed = errors.New("the loader is closed")

// ExecConfig repeats loader.ExecConfig, which documents it. This package cannot import loader.
type ExecConfig struct {
	Command        []string
	Env            map[string]string
	Processes      int
	Timeout        time.Duration
	MaxAnswerBytes int
	List           bool
	Dir            string
	Logger         *slog.Logger
}

// pool keeps children running, and gives each one call at a time.
type pool struct {
	limits
	config ExecConfig
	calls  chan *call
	closed <-chan struct{}
	stop   func()

	supervisors sync.WaitGroup
	// lastFailure is why a child last ended, until one answers again.
	lastFailure atomic.Pointer[error]
}

type call struct {
	message []byte
	trace   propagation.MapCarrier
	done    chan outcome // buffered, so that the supervisor does not block if the caller has given up
}

type outcome struct {
	answer *jsontree.Node
	err    error
	// retry says that the call is worth one more try: a child that had been working died, perhaps before the call reached it.
	retry bool
}

// OpenExec starts the children. A command that cannot be started at all is an error.
func OpenExec(config ExecConfig) (*Source, error) {
	if len(config.Command) == 0 || config.Command[0] == "" {
		return nil, errors.New("`command` must give the program and its arguments, such as [python3, loader.py]")
	}
	if config.Processes < 0 || config.Processes > maxProcesses {
		return nil, fmt.Errorf("`processes` must be from 1 to %d", maxProcesses)
	}
	bounds, err := newLimits(config.Timeout, config.MaxAnswerBytes)
	if err != nil {
		return nil, err
	}
	config.Logger = cmp.Or(config.Logger, slog.Default())
	life, stop := context.WithCancel(context.Background())
	p := &pool{limits: bounds, config: config, calls: make(chan *call), closed: life.Done(), stop: stop}
	for range max(config.Processes, 1) {
		first, err := startChild(config, bounds)
		if err != nil {
			p.close()
			return nil, err
		}
		p.supervisors.Go(func() { p.supervise(first) })
	}
	return &Source{transport: p, name: filepath.Base(config.Command[0]), lists: config.List}, nil
}

func (p *pool) exchange(caller context.Context, message []byte) (*jsontree.Node, error) {
	if err := caller.Err(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(caller, p.timeout)
	defer cancel()
	c := &call{message: message, trace: propagation.MapCarrier{}, done: make(chan outcome, 1)}
	propagation.TraceContext{}.Inject(ctx, c.trace)
	result, inTime := p.send(ctx, c)
	if result.retry {
		result, inTime = p.send(ctx, c)
	}
	if inTime {
		return result.answer, result.err
	}
	if err := caller.Err(); err != nil {
		return nil, err
	}
	if lastFailure := p.lastFailure.Load(); lastFailure != nil && !errors.Is(*lastFailure, context.DeadlineExceeded) {
		return nil, fmt.Errorf("%w; before that, %w", p.timeoutError(), *lastFailure)
	}
	return nil, p.timeoutError()
}

func (p *pool) send(ctx context.Context, c *call) (result outcome, inTime bool) {
	select {
	case p.calls <- c:
	case <-p.closed:
		return outcome{err: errClosed}, true
	case <-ctx.Done():
		return outcome{}, false
	}
	select {
	case result = <-c.done:
		return result, true
	case <-ctx.Done():
		return outcome{}, false
	}
}

// supervise replaces a child each time it ends: at once if it had been working, and else after a wait that grows.
func (p *pool) supervise(c *child) {
	var wait time.Duration
	var err error
	for {
		healthy := false
		if c != nil {
			started := time.Now()
			err = p.serve(c)
			healthy = c.answered > 0 || time.Since(started) > minHealthyUptime
		}
		if errors.Is(err, errClosed) {
			return
		}
		if wait = min(max(2*wait, firstRestartWait), maxRestartWait); healthy {
			wait = 0
		}
		p.lastFailure.Store(new(err))
		p.config.Logger.Warn("restarting the loader's process", "cause", err, "wait", wait)
		select {
		case <-time.After(wait):
			c, err = startChild(p.config, p.limits)
		case <-p.closed:
			return
		}
	}
}

// serve passes calls to a child until it can no longer be trusted, then stops it and says why.
func (p *pool) serve(c *child) error {
	for {
		select {
		case <-p.closed:
			c.shutDown()
			return errClosed
		case _, open := <-c.lines:
			if open {
				return c.kill(errors.New("the process wrote a line that nothing had asked for; log to standard error"))
			}
			return c.kill(errEnded)
		case next := <-p.calls:
			answer, err := c.ask(next, p.closed)
			if err != nil {
				err = c.kill(err)
				next.done <- outcome{err: err, retry: c.answered > 0 && errors.Is(err, errEnded)}
				return err
			}
			p.lastFailure.Store(nil)
			next.done <- outcome{answer: answer}
		}
	}
}

func (p *pool) close() {
	p.stop()
	p.supervisors.Wait()
}
