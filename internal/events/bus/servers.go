package bus

import (
	"context"
	"encoding/json"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

// serversSubject is answered by every server, for any account, with that account's statistics and the server's id.
const serversSubject = "$SYS.REQ.ACCOUNT.PING.STATZ"

// Server is one run of a NATS server.
type Server struct {
	Cluster string `json:"cluster"`
	Name    string `json:"name"`
	ID      string `json:"id"` // new at each start
}

// PollServers asks the servers of a cluster for their ids again and again, until the context ends or NATS denies it.
// Between two questions it calls pause. For each answer it calls heard, with a time from before the question was sent.
func (c *Conn) PollServers(ctx context.Context, cluster string, pause func(context.Context), heard func(server Server, asked time.Time)) error {
	question, err := json.Marshal(struct {
		Cluster       string `json:"cluster"`
		IncludeUnused bool   `json:"include_unused"` // Without it, a server with no client of this account is silent.
	}{cluster, true})
	if err != nil {
		return err
	}
	// The reply subject ends in the time of the question, so that a late answer is not taken for a recent one.
	began, inbox := time.Now(), c.NATS.NewInbox()+"."
	answers, err := c.NATS.Subscribe(inbox+"*", func(m *nats.Msg) {
		var answer struct{ Server Server }
		elapsed, err := strconv.ParseInt(strings.TrimPrefix(m.Subject, inbox), 10, 64)
		if err == nil && json.Unmarshal(m.Data, &answer) == nil && answer.Server.Cluster == cluster && answer.Server.ID != "" {
			heard(answer.Server, began.Add(time.Duration(elapsed)))
		}
	})
	if err != nil {
		return err
	}
	defer func() { _ = answers.Unsubscribe() }()
	for ctx.Err() == nil {
		_, err := Call(ctx, c, apiTimeout, serversSubject, func(ctx context.Context) (struct{}, error) {
			// If the question cannot be sent, no server is heard, which is all that the caller needs to know.
			_ = c.NATS.PublishRequest(serversSubject, inbox+strconv.FormatInt(int64(time.Since(began)), 10), question)
			pause(ctx)
			return struct{}{}, ctx.Err()
		})
		if IsDenied(err) {
			return err
		}
	}
	return ctx.Err()
}
