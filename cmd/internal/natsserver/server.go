//go:build !shingle_nonats

package natsserver

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// Start returns once the server accepts connections. stop shuts it down, and removes a temporary folder.
func Start(c Config) (url string, stop func(), err error) {
	options, err := c.options()
	if err != nil {
		return "", nil, fmt.Errorf("the embedded NATS server cannot listen on %q: %w", c.Listen, err)
	}
	clean := func() {}
	if c.Dir == "" {
		if options.StoreDir, err = os.MkdirTemp("", "shingle-nats-"); err != nil {
			return "", nil, err
		}
		clean = func() { _ = os.RemoveAll(options.StoreDir) }
	}
	s, err := server.NewServer(options)
	if err != nil {
		clean()
		return "", nil, fmt.Errorf("starting the embedded NATS server: %w", err)
	}
	stop = func() {
		s.Shutdown()
		s.WaitForShutdown()
		clean()
	}
	if err := run(s); err != nil {
		stop()
		return "", nil, fmt.Errorf("starting the embedded NATS server: %w", err)
	}
	return s.ClientURL(), stop, nil
}

func (c Config) options() (*server.Options, error) {
	host, portText, err := net.SplitHostPort(cmp.Or(c.Listen, "127.0.0.1:0"))
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, err
	}
	return &server.Options{Host: host, Port: cmp.Or(int(port), server.RANDOM_PORT), JetStream: true, StoreDir: c.Dir, NoSigs: true}, nil
}

func run(s *server.Server) error {
	failures := make(failureLog, 1)
	s.SetLogger(failures, false, false)
	s.Start()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		select {
		case err := <-failures:
			return err
		default:
		}
		if s.ReadyForConnections(50 * time.Millisecond) {
			return nil
		}
	}
	return os.ErrDeadlineExceeded
}

// failureLog catches the reason why a server did not start, which the server reports only to its log.
type failureLog chan error

func (l failureLog) Fatalf(format string, args ...any) {
	select {
	case l <- fmt.Errorf(format, args...):
	default:
	}
}

func (failureLog) Errorf(string, ...any)  {}
func (failureLog) Warnf(string, ...any)   {}
func (failureLog) Noticef(string, ...any) {}
func (failureLog) Debugf(string, ...any)  {}
func (failureLog) Tracef(string, ...any)  {}
