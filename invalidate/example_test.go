package invalidate_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/nats-io/nats-server/v2/server"

	"github.com/shingle-authz/shingle/invalidate"
)

func Example() {
	url, stop := startNATS()
	defer stop()

	client, err := invalidate.Open(url, invalidate.Options{Namespace: "shop"})
	if err != nil {
		log.Panic(err)
	}
	defer client.Close()

	// Alice has left a group, and that is committed.
	token, err := client.Entities(context.Background(), types.NewEntityUID("User", "alice"))
	if err != nil {
		log.Panic(err)
	}
	fmt.Printf(`"consistency": {"at_least": %q}`, token)
	// Output: "consistency": {"at_least": "1"}
}

// startNATS stands in for the server that the gateways use.
func startNATS() (url string, stop func()) {
	dir, err := os.MkdirTemp("", "nats")
	if err != nil {
		log.Panic(err)
	}
	s, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: dir, NoSigs: true})
	if err != nil {
		log.Panic(err)
	}
	s.Start()
	return s.ClientURL(), func() {
		s.Shutdown()
		_ = os.RemoveAll(dir)
	}
}
