package entitylog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	maxResumes  = 4 // consumers that may follow each other without a confirmation, as they would if events were purged
	maxUnproven = 8 // attempts in which the stream answers, but neither a loss nor the contrary is shown
)

// resume goes on after the last message with a new consumer, if a cluster has lost nothing. Otherwise it returns why the session ends.
func (s *session) resume(ctx context.Context, cause error) error {
	missed := errors.Is(cause, errGap)
	if !missed && !errors.Is(cause, errRestarted) || s.resumes == maxResumes || s.proof.Load().replicas == nil || !s.uptimes.anyKnown() {
		return cause
	}
	if missed {
		s.feed.Suspend()
	}
	s.resumes++
	old := s.consumer.name
	s.unsubscribe()
	for attempt, unproven := 0, 0; ctx.Err() == nil; attempt++ {
		// A request that meets an election is never answered, so most attempts are short.
		err := s.replaceConsumer(ctx, old, askTimeout>>(2-attempt%3))
		if err == nil {
			s.log.Info("following entity events on a new consumer; the caches are kept", "sequence", s.at.Seq)
			return nil
		}
		if errors.Is(err, errUnproven) {
			unproven++
		}
		if isFinal(err) || unproven == maxUnproven {
			return err
		}
		s.trouble.Report(ctx, err)
		sleep(ctx, retryPause)
	}
	return ctx.Err()
}

// replaceConsumer is one attempt of resume. The proof comes after the new consumer is made, so that it covers that too.
func (s *session) replaceConsumer(ctx context.Context, old string, timeout time.Duration) error {
	server := s.conn.NATS.ConnectedServerId()
	if _, err := s.streamInfo(ctx); err != nil {
		return err
	}
	if s.identity(server) != s.streamID {
		return errRestarted
	}
	if err := s.checkMessage(ctx, s.stream, s.at); err != nil {
		return err
	}
	if s.consumer == nil {
		if err := s.subscribe(ctx, server, timeout); err != nil {
			return err
		}
	}
	if err := s.prove(ctx, s.stream); err != nil {
		return err
	}
	if s.group != "" && s.proof.Load().group == s.group {
		return nil
	}
	// A stream that is deleted and restored gets a new Raft group, but an old server, or a stream with one replica, names none.
	// There a restore either changes the stream's creation time, or leaves out the consumers that are kept in memory.
	names, err := s.conn.ConsumerNames(ctx, s.stream, timeout)
	if err == nil && !slices.Contains(names, old) {
		return fmt.Errorf("%w: it no longer lists this gateway's consumer", errRestarted)
	}
	return err
}
