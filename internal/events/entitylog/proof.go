package entitylog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// proof says that the stream had lost no event of this session at one moment. Each confirmation is one, and prove makes a later one.
//
// What the stream holds is no proof. Suppose this gateway has applied 100 and is cut off. A backup is taken,
// 101 is acknowledged, and the backup is restored: the stream ends at the same message 100.
type proof struct {
	asOf     time.Time
	last     ledger.Position // no event that was acknowledged before asOf comes later
	replicas []string        // the servers that held the stream; nil outside a cluster
	group    string          // the name of its Raft group, if NATS tells it
}

// noteProof keeps the later of two proofs. asOf is from before the stream was asked for info.
func (s *session) noteProof(asOf time.Time, info *jetstream.StreamInfo) {
	next := &proof{asOf, end(info), replicaNames(info), clusterOf(info).RaftGroup}
	for {
		if old := s.proof.Load(); old.asOf.After(asOf) || s.proof.CompareAndSwap(old, next) {
			return
		}
	}
}

// prove shows that a cluster has lost no event since the last proof. Older events are safe if the last of them is unchanged.
// Newer ones are safe if most servers have not restarted: an event is acknowledged once most have it, so one of these does.
func (s *session) prove(ctx context.Context, stream jetstream.Stream) error {
	before, asOf := s.proof.Load(), time.Now()
	stream, err := s.refresh(ctx, stream)
	if err != nil {
		return err
	}
	if err := s.checkMessage(ctx, stream, before.last); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	info := stream.CachedInfo()
	present := replicaNames(info)
	both := slices.DeleteFunc(slices.Clone(before.replicas), func(name string) bool { return !slices.Contains(present, name) })
	if err := s.uptimes.awaitMajority(ctx, both, max(len(before.replicas), len(present), info.Config.Replicas), before.asOf); err != nil {
		return err
	}
	s.noteProof(asOf, info)
	return nil
}

// proveAfterStarts makes a proof as soon as a server is back, so that this server counts when the next one restarts.
// It does not wait for a confirmation, since that needs a consumer, which may take several elections.
func (s *session) proveAfterStarts(ctx context.Context, stream jetstream.Stream) {
	for {
		select {
		case <-s.uptimes.starts:
		case <-ctx.Done():
			return
		}
		err := s.prove(ctx, stream)
		for ; err != nil && !isFinal(err) && ctx.Err() == nil; err = s.prove(ctx, stream) {
			sleep(ctx, retryPause)
		}
		if err != nil { // As when the session has just begun, and the servers are heard for the first time.
			signal(s.confirmNow)
		}
	}
}

// isFinal reports whether no later attempt at a proof can succeed.
func isFinal(err error) bool {
	return errors.Is(err, errRestarted) || errors.Is(err, errRecreated) || bus.IsUnusable(err) || bus.IsDenied(err)
}

// checkMessage fails if the stream has not reached a message, or holds another in its place.
func (s *session) checkMessage(ctx context.Context, stream jetstream.Stream, want ledger.Position) error {
	switch last := end(stream.CachedInfo()); {
	case last.Seq < want.Seq: // A leader that has just been elected may still be storing it.
		return fmt.Errorf("%w: it ends before message %d", errUnproven, want.Seq)
	case last.Seq == want.Seq && last.Time.Equal(want.Time):
		return nil
	}
	m, err := ask(ctx, true, func(ctx context.Context) (*bus.Message, error) { return s.conn.Next(ctx, stream, ">", want.Seq) })
	if errors.Is(err, jetstream.ErrMsgNotFound) { // It was purged. If unread ones were too, a consumer finds the gap.
		return nil
	} else if err == nil && m.Sequence == want.Seq && !m.Time.Equal(want.Time) {
		return fmt.Errorf("%w: message %d has changed", errRestarted, want.Seq)
	}
	return err
}

// replicaNames returns the servers that hold the stream, or nil if it is in no cluster.
func replicaNames(info *jetstream.StreamInfo) []string {
	if clusterOf(info).Name == "" {
		return nil
	}
	names := []string{info.Cluster.Leader}
	for _, replica := range info.Cluster.Replicas {
		names = append(names, replica.Name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func clusterOf(info *jetstream.StreamInfo) jetstream.ClusterInfo {
	if info.Cluster == nil {
		return jetstream.ClusterInfo{}
	}
	return *info.Cluster
}
