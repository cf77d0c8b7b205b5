package admission

import (
	"context"
	"errors"
	"math"
	"time"
)

const (
	// shortestInterval is the share of the timeout over which a rate is measured.
	shortestInterval = 1.0 / 40
	// noticeableDelay is the share of the timeout by which a call must be late to count as slow.
	noticeableDelay = 1.0 / 50
	// memory is the weight that earlier intervals keep when another ends.
	memory = 0.8
	// enoughCalls is how many calls give a mean that can be trusted.
	enoughCalls = 8
)

// call is a call of a source that has not ended.
type call struct {
	began time.Time
	needs float64
	alone bool // the source had next to nothing else to do
}

// work is an amount of work, or an amount each second.
type work struct{ calls, needs float64 }

func (w work) plus(other work) work { return work{w.calls + other.calls, w.needs + other.needs} }
func (w work) times(n float64) work { return work{w.calls * n, w.needs * n} }
func (w work) atLeast(other work) work {
	return work{max(w.calls, other.calls), max(w.needs, other.needs)}
}

// meter measures a source from the calls that it gets: how long one takes when it need not queue, whether calls are queueing,
// and how much the source finishes each second. It works in intervals, each from the end of one call to the end of another.
type meter struct {
	timeout time.Duration

	running   work
	lastBegun time.Time
	totalAge  time.Duration // of the running calls, at agedUntil
	agedUntil time.Time

	usual    time.Duration // the time of a call that does not queue; zero until one has succeeded
	interval interval

	// These are from the intervals that have ended.
	backedUp         bool          // calls were slow throughout the last one, so the rate is all that the source can do
	stalled          bool          // no call succeeded in it
	allSlow          bool          // even its fastest call was slow
	spread           time.Duration // how much faster than the mean the fastest call was, lately
	stuck            float64       // the needs that were running at its end, if new calls did not have to wait for them
	latest, previous work          // the rates of the last two
	done             work          // with seconds, the rate over all since the source fell behind
	seconds          float64
}

type interval struct {
	began     time.Time
	length    time.Duration // the least that it lasts
	beganSlow bool
	done      work

	successes     int
	total, lowest time.Duration // of the successes
}

func (m *meter) share(ofTimeout float64) time.Duration {
	return time.Duration(float64(m.timeout) * ofTimeout)
}

func (m *meter) slow(took time.Duration) bool {
	return took > m.usual+m.usual/2+m.share(noticeableDelay)
}

// restart forgets the rates, which say nothing after the source has been idle.
func (m *meter) restart(now time.Time) {
	*m = meter{timeout: m.timeout, usual: m.usual, agedUntil: now, interval: interval{began: now}}
}

func (m *meter) age(now time.Time) {
	m.totalAge += time.Duration(m.running.calls) * now.Sub(m.agedUntil)
	m.agedUntil = now
}

// meanAge needs a running call.
func (m *meter) meanAge(now time.Time) time.Duration {
	m.age(now)
	return m.totalAge / time.Duration(m.running.calls)
}

func (m *meter) begin(now time.Time, needs int) call {
	c := call{began: now, needs: float64(needs), alone: m.running.calls < minCalls && m.running.needs <= 2*float64(needs)}
	m.age(now)
	m.running, m.lastBegun = m.running.plus(work{1, c.needs}), now
	return c
}

func (m *meter) end(now time.Time, c call, err error, overloaded bool) {
	took, in := now.Sub(c.began), &m.interval
	m.age(now)
	m.running, m.totalAge = m.running.plus(work{-1, -c.needs}), m.totalAge-took
	if err == nil {
		if m.usual == 0 {
			m.usual = took
		} else if c.alone {
			m.usual = (m.usual + took) / 2
		}
		if in.successes++; in.successes == 1 || took < in.lowest {
			in.lowest = took
		}
		in.total += took
	}
	// A call that was given up is no work done. One that failed quickly says nothing of how busy the source is.
	if !errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, context.Canceled) {
		in.done = in.done.plus(work{1, c.needs})
	}
	if now.Sub(in.began) > max(m.share(shortestInterval), in.length) && (err == nil || m.slow(took)) {
		m.endInterval(now, m.slow(took), overloaded)
	}
}

func (m *meter) endInterval(now time.Time, lastCallSlow, overloaded bool) {
	in, slow := m.interval, true
	m.stalled, m.spread, m.stuck = in.successes == 0, time.Duration(float64(m.spread)*memory), 0
	if !m.stalled {
		mean := in.total / time.Duration(in.successes)
		m.spread = max(m.spread, mean-in.lowest)
		if mean < m.usual { // A few calls may have been fast by chance.
			m.usual -= (m.usual - mean) * time.Duration(min(in.successes, enoughCalls)) / enoughCalls
		}
		// If calls are quick while those still running are far older, the old ones hang, and do not keep the source busy.
		if slow = m.slow(mean); !slow && m.running.calls > 0 && m.slow(m.meanAge(now)/4) {
			m.stuck = m.running.needs
		}
	}
	m.allSlow = m.slow(in.lowest)
	// The first slow interval may be a pause, or the gap before a source that has become slower answers at its old rate again.
	m.backedUp = in.beganSlow && slow
	seconds := now.Sub(in.began).Seconds()
	m.previous, m.latest = m.latest, in.done.times(1/seconds)
	if m.backedUp || overloaded {
		m.done, m.seconds = m.done.times(memory).plus(in.done), m.seconds*memory+seconds
	} else {
		m.done, m.seconds = work{}, 0
	}
	m.interval = interval{began: now, beganSlow: slow || lastCallSlow}
	// Calls that began together end together. An interval shorter than a call would take that for a high rate.
	if overloaded && !m.stalled {
		m.interval.length = min(in.total/time.Duration(in.successes), m.usual+m.share(overloadedWait))
	}
}

// rate returns what the source finishes each second. It follows a rise at once, and a fall slowly.
func (m *meter) rate() work {
	if m.seconds == 0 {
		return m.latest
	}
	return m.done.times(1 / m.seconds).atLeast(m.latest)
}

// expectedRate is rate, carried forward by two intervals if it is rising and some calls did not queue.
// When load comes to a source whose calls differ in length, the short ones end first.
func (m *meter) expectedRate() work {
	rate := m.rate().times(1 + min(1/math.Sqrt(m.done.calls), 0.25)) // The fewer the calls, the more it may be out by chance.
	if m.allSlow {
		return rate
	}
	return rate.atLeast(m.latest.times(3).plus(m.previous.times(-2)))
}
