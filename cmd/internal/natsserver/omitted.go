//go:build shingle_nonats

package natsserver

import "errors"

// Start fails, because this build has no server.
func Start(Config) (url string, stop func(), err error) {
	return "", nil, errors.New("this program was built with the tag shingle_nonats, so it has no embedded NATS server: " +
		"give --nats the URL of a server, or build without the tag")
}
