// Package natsserver runs a NATS server inside the gateway's process, for `--nats embedded`.
//
// Only this package imports the server, which is large. The build tag shingle_nonats leaves it out.
// Start reading at Start, in server.go.
package natsserver

// EmbeddedURL is the value of the setting `nats` that asks for this server.
const EmbeddedURL = "embedded"

// Config sets up the server. It accepts any client, so it listens on loopback unless told otherwise.
type Config struct {
	Listen string // host:port; a free loopback port if empty
	Dir    string // where the stream is stored; a temporary folder if empty
}
