package remote

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os/exec"
	"strconv"
	"sync"
	"time"

	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// exitTimeout is how long a child has to exit by itself once its input is closed.
const exitTimeout = time.Second

var errEnded = errors.New("the process ended")

// child is one run of the command. Only its supervisor uses it.
type child struct {
	limits
	command  *exec.Cmd
	input    io.WriteCloser
	stderr   *lineLog
	lines    chan []byte // closed at the end of its output
	readErr  error       // set before lines is closed
	pipes    sync.WaitGroup
	answered int
	echoesID bool // it has copied a call's id into an answer
}

func startChild(config ExecConfig, bounds limits) (*child, error) {
	command := exec.Command(config.Command[0], config.Command[1:]...)
	c := &child{limits: bounds, command: command, stderr: &lineLog{logger: config.Logger}, lines: make(chan []byte)}
	command.Dir, command.Stderr, command.WaitDelay = config.Dir, c.stderr, exitTimeout
	command.Env = command.Environ()
	for name, value := range config.Env {
		command.Env = append(command.Env, name+"="+value)
	}
	startOwnGroup(command)
	var inErr error
	c.input, inErr = command.StdinPipe()
	output, outErr := command.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	if err := command.Start(); err != nil {
		return nil, fmt.Errorf("the command cannot be started: %w", err)
	}
	c.pipes.Go(func() { c.read(output) })
	return c, nil
}

func (c *child) read(output io.Reader) {
	defer close(c.lines)
	scanner := bufio.NewScanner(output)
	scanner.Buffer(nil, c.maxAnswerBytes)
	for scanner.Scan() {
		if line := bytes.TrimSpace(scanner.Bytes()); len(line) > 0 {
			c.lines <- bytes.Clone(line)
		}
	}
	c.readErr = scanner.Err()
}

// ask sends a call and waits for its line. After an error the child must not be asked again,
// since its next line might be the answer to this call.
func (c *child) ask(next *call, closed <-chan struct{}) (*jsontree.Node, error) {
	id := strconv.Itoa(c.answered + 1)
	// A child that does not read blocks the write. If the write fails, the wait below finds out why.
	c.pipes.Go(func() { _, _ = c.input.Write(next.line(id)) })
	select {
	case line, open := <-c.lines:
		if !open {
			return nil, errEnded
		}
		answer, err := parseAnswer(line)
		if err == nil {
			err = c.checkAnswersCall(answer, id)
		}
		if err != nil {
			return nil, fmt.Errorf("%w (standard output is for answers only, one a line)", err)
		}
		c.answered++
		return answer, nil
	case <-time.After(c.timeout):
		return nil, c.timeoutError()
	case <-closed:
		return nil, errClosed
	}
}

// checkAnswersCall refuses a line that may not be this call's answer, such as a log record in JSON.
// The real answer would go to the next call, whose entities would all seem absent.
func (c *child) checkAnswersCall(answer *jsontree.Node, id string) error {
	echo := answer.Get("id")
	onlyAnError := len(answer.Items) == 1 && answer.Get("error") != nil
	switch {
	case echo.Given() && echo.Text != id:
		return fmt.Errorf("the process answered call %s with the id %.20q", id, echo.Text)
	case echo.Given():
		c.echoesID = true
	case onlyAnError:
	case answer.Get("entities") == nil && answer.Get("ids") == nil:
		return errors.New(`the process wrote a line with no "entities" or "ids"`)
	case c.echoesID:
		return errors.New(`the process wrote a line with no "id", unlike its earlier answers`)
	}
	return nil
}

// line adds the call's id and trace context to the message, since a pipe has no headers.
func (c *call) line(id string) []byte {
	line := append([]byte(`{"id":`), id...)
	for key, value := range c.trace {
		line = jsontree.AppendString(append(jsontree.AppendString(append(line, ','), key), ':'), value)
	}
	return append(append(append(line, ','), c.message[len("{"):]...), '\n')
}

// shutDown closes the child's input, and kills it if it does not exit.
func (c *child) shutDown() {
	_ = c.input.Close()
	select {
	case <-c.lines:
	case <-time.After(exitTimeout):
	}
	_ = c.kill(errClosed)
}

// kill ends the child and all that it started. It returns the cause, with the exit status if the child ended by itself.
func (c *child) kill(cause error) error {
	killGroup(c.command.Process)
	_ = c.command.Wait() // It closes the pipes; the status is read below.
	for range c.lines {  // Unblock the goroutine that reads the output.
	}
	c.pipes.Wait()
	c.stderr.flush()
	switch {
	case !errors.Is(cause, errEnded):
		return cause
	case errors.Is(c.readErr, bufio.ErrTooLong):
		return c.sizeError()
	default:
		return fmt.Errorf("%w (%s)", cause, c.command.ProcessState)
	}
}

// lineLog logs what is written to it, one record for each line.
type lineLog struct {
	logger *slog.Logger
	line   []byte
}

func (l *lineLog) Write(data []byte) (int, error) {
	const longestLine = 4 << 10
	for _, b := range data {
		if l.line = append(l.line, b); b == '\n' || len(l.line) == longestLine {
			l.flush()
		}
	}
	return len(data), nil
}

func (l *lineLog) flush() {
	if text := bytes.TrimRight(l.line, "\r\n"); len(text) > 0 {
		l.logger.Info("the loader's process wrote", "stderr", string(text))
	}
	l.line = l.line[:0]
}
