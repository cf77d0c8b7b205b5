package bus

import (
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// minPerSubject leaves room for the policy events that may follow a bundle before a gateway writes a checkpoint.
	minPerSubject   = 10_000
	minMessageBytes = 1024
)

// SettingsError refuses a stream whose settings lose or hide events.
type SettingsError struct {
	Stream   jetstream.Stream // what it still holds can be read
	problems []string
}

func (e *SettingsError) Error() string {
	return fmt.Sprintf("the NATS stream %s can lose events: %s. Change that, or delete the stream so that Shingle creates its own; then publish the bundle again",
		e.Stream.CachedInfo().Config.Name, strings.Join(e.problems, "; "))
}

// checkSettings returns a *SettingsError unless the stream keeps each message of the subjects until Shingle purges it.
func checkSettings(stream jetstream.Stream, subjects ...string) error {
	config := stream.CachedInfo().Config
	var problems []string
	refuse := func(when bool, format string, args ...any) {
		if when {
			problems = append(problems, fmt.Sprintf(format, args...))
		}
	}
	for _, subject := range subjects {
		held := slices.ContainsFunc(config.Subjects, func(filter string) bool { return matches(filter, subject) })
		refuse(!held, "it does not hold %s (add that to its subjects)", subject)
		transform := config.SubjectTransform
		refuse(transform != nil && (transform.Source == "" || matches(transform.Source, subject)),
			"its subject_transform renames %s (remove the transform)", subject)
	}
	refuse(config.Retention != jetstream.LimitsPolicy,
		"its retention is %s, which deletes what has been delivered (use limits)", strings.ToLower(config.Retention.String()))
	refuse(config.MaxAge > 0, "its max_age of %s deletes the bundle in force (remove the limit)", config.MaxAge)
	dropsOldest := config.Discard == jetstream.DiscardOld
	refuse(dropsOldest && config.MaxMsgs > 0, "at its max_msgs it deletes the bundle in force (set discard to new, or remove the limit)")
	refuse(dropsOldest && config.MaxBytes > 0, "at its max_bytes it deletes the bundle in force (set discard to new, or remove the limit)")
	refuse(config.MaxMsgsPerSubject > 0 && config.MaxMsgsPerSubject < minPerSubject,
		"its max_msgs_per_subject of %d is too few for a bundle and what follows it (allow %d or more)", config.MaxMsgsPerSubject, minPerSubject)
	refuse(config.MaxMsgSize > 0 && config.MaxMsgSize < minMessageBytes,
		"its max_msg_size of %d is too small for an event (allow %d or more)", config.MaxMsgSize, minMessageBytes)
	refuse(config.NoAck, "with no_ack a publisher cannot tell that an event is stored (turn it off)")
	refuse(config.Sealed, "it is sealed, and takes no events (replace it)")
	refuse(config.AllowMsgCounter, "with allow_msg_counter it takes only counters (replace it)")
	refuse(len(config.Sources) > 0, "its sources bring events late, under other sequence numbers (remove them)")
	if problems == nil {
		return nil
	}
	return &SettingsError{stream, problems}
}

// matches reports whether a filter, which may have wildcards, takes in all of a subject.
func matches(filter, subject string) bool {
	wanted, tokens := strings.Split(filter, "."), strings.Split(subject, ".")
	for i, token := range tokens[:min(len(tokens), len(wanted))] {
		if wanted[i] == ">" {
			return true
		} else if wanted[i] != "*" && wanted[i] != token {
			return false
		}
	}
	return len(wanted) == len(tokens)
}
