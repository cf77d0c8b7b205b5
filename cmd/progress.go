package cmd

import (
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"time"
)

// progressBar redraws one line of a terminal. Its clock also runs while one long statement does.
type progressBar struct {
	percent  atomic.Int64
	stopping chan struct{}
	stopped  chan struct{}
}

func startProgressBar(w io.Writer, budget time.Duration) *progressBar {
	const width, clearLine = 25, "\r\x1b[K"
	b, began := &progressBar{stopping: make(chan struct{}), stopped: make(chan struct{})}, time.Now()
	go func() {
		defer close(b.stopped)
		for {
			select {
			case <-b.stopping:
				fmt.Fprint(w, clearLine)
				return
			case <-time.After(200 * time.Millisecond):
				percent := b.percent.Load()
				fmt.Fprintf(w, "%s[%-*s] %2d%%  %s of a budget of %s", clearLine, width, strings.Repeat("#", int(percent*width/100)), percent, time.Since(began).Round(time.Second), budget)
			}
		}
	}()
	return b
}

func (b *progressBar) set(share float64) { b.percent.Store(int64(100 * share)) }

func (b *progressBar) stop() {
	close(b.stopping)
	<-b.stopped
}
