package capture

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// Health is the state of the relay for one source.
type Health struct {
	Source   string `json:"source"`
	Relaying bool   `json:"relaying"`
	// StalenessSeconds is the time since the relay last read the waiting changes without an error, or since it started.
	StalenessSeconds float64 `json:"staleness_seconds"`
	// Failure says why changes are not relayed.
	Failure string `json:"failure,omitempty"`
	// Outdated says why the triggers may miss changes.
	Outdated string `json:"outdated,omitempty"`
}

// Monitor keeps the Health of some relays. The zero value is ready and safe for concurrent use; a nil one keeps nothing.
type Monitor struct {
	mutex  sync.Mutex
	relays map[string]*relayState
}

type relayState struct {
	lastSuccess       time.Time
	failure, outdated error
}

func (m *Monitor) update(source string, change func(*relayState)) {
	if m == nil {
		return
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if m.relays == nil {
		m.relays = map[string]*relayState{}
	}
	if m.relays[source] == nil {
		m.relays[source] = &relayState{lastSuccess: time.Now()}
	}
	change(m.relays[source])
}

// Health lists the relays by source.
func (m *Monitor) Health() []Health {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	var all []Health
	for _, source := range slices.Sorted(maps.Keys(m.relays)) {
		state := m.relays[source]
		all = append(all, Health{
			Source: source, Relaying: state.failure == nil, StalenessSeconds: time.Since(state.lastSuccess).Seconds(),
			Failure: messageOf(state.failure), Outdated: messageOf(state.outdated),
		})
	}
	return all
}

func messageOf(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
