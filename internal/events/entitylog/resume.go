package entitylog

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/events/bus"
)

const (
	maxResumes    = 4 // consumers that may follow each other without a confirmation, as they would if events were purged
	maxUnanswered = 4 // attempts in which the stream answers, but its servers do not say whether they have restarted
)

// resume goes on after the last message with a new consumer, if the stream has lost nothing. Otherwise it returns why the session ends.
//
// What the stream holds cannot show that. Suppose this gateway has applied 100 and is cut off. A backup is taken,
// 101 is acknowledged, and the backup is restored: the stream ends at the same message 100. So all of these must hold:
//
//   - The stream has its old identity, and the last message applied is the same.
//   - It was not deleted and restored, which can keep that identity.
//   - Most of its servers have not restarted since the last confirmation. An event is acknowledged once most servers
//     have it, so each event since then is on one of these.
func (s *session) resume(ctx context.Context, cause error) error {
	missed := errors.Is(cause, errGap)
	if !missed && !errors.Is(cause, errRestarted) || s.resumes == maxResumes || s.replicas == nil || !s.uptimes.anyKnown() {
		return cause
	}
	if missed {
		s.feed.Suspend()
	}
	s.resumes++
	old := s.consumer.name
	s.unsubscribe()
	for attempt, unanswered := 0, 0; ctx.Err() == nil; attempt++ {
		// A request that meets an election is never answered, so most attempts are short.
		err := s.replaceConsumer(ctx, old, askTimeout>>(2-attempt%3))
		if errors.Is(err, errServersSilent) {
			unanswered++
		}
		switch {
		case err == nil:
			s.log.Info("following entity events on a new consumer; the caches are kept", "sequence", s.at.Seq)
			return nil
		case errors.Is(err, errRestarted) || errors.Is(err, errRecreated) || bus.IsUnusable(err) || bus.IsDenied(err) || unanswered == maxUnanswered:
			return err
		}
		s.trouble.Report(ctx, err)
		sleep(ctx, retryPause)
	}
	return ctx.Err()
}

// replaceConsumer is one attempt of resume. Restores and restarts are looked for last,
// so that the proof covers all that came before, the new consumer included.
func (s *session) replaceConsumer(ctx context.Context, old string, timeout time.Duration) error {
	server := s.conn.NATS.ConnectedServerId()
	info, err := s.streamInfo(ctx)
	if err != nil {
		return err
	}
	if s.identity(info, server) != s.streamID {
		return errRestarted
	}
	if err := s.checkLastMessage(ctx, info, timeout); err != nil {
		return err
	}
	if s.consumer == nil {
		if err := s.subscribe(ctx, server, timeout); err != nil {
			return err
		}
	}
	if err := s.checkNotRestored(ctx, old, timeout); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	present := replicaNames(info)
	both := slices.DeleteFunc(slices.Clone(s.replicas), func(name string) bool { return !slices.Contains(present, name) })
	return s.uptimes.awaitMajority(ctx, both, max(len(s.replicas), len(present), info.Config.Replicas), s.confirmed)
}

// checkNotRestored fails if the stream was deleted, and made again from a backup. Its Raft group then has a new name.
// An old server, or a stream with one replica, names no group. There a restore either changes the stream's creation time,
// or leaves out the consumers that are kept in memory, such as the old one.
func (s *session) checkNotRestored(ctx context.Context, old string, timeout time.Duration) error {
	info, err := s.streamInfo(ctx)
	if err != nil || s.group != "" && clusterOf(info).RaftGroup == s.group {
		return err
	}
	names, err := s.conn.ConsumerNames(ctx, s.stream, timeout)
	if err == nil && !slices.Contains(names, old) {
		return errRestarted
	}
	return err
}

// checkLastMessage returns errRestarted if the stream has lost the last message applied, or holds another in its place.
func (s *session) checkLastMessage(ctx context.Context, info *jetstream.StreamInfo, timeout time.Duration) error {
	if info.State.LastSeq < s.at.Seq {
		return errRestarted
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	m, err := s.conn.Next(ctx, s.stream, ">", s.at.Seq)
	if errors.Is(err, jetstream.ErrMsgNotFound) { // It was purged. If later ones were too, the new consumer finds a gap.
		return nil
	} else if err == nil && m.Sequence == s.at.Seq && !m.Time.Equal(s.at.Time) {
		return errRestarted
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
