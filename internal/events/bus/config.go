// Package bus is Shingle's connection to NATS: the subjects and the stream of one namespace, and publishing to them.
//
// Start reading at Open in conn.go and Publish in publish.go. stream.go finds or creates the stream,
// settings.go refuses one that can lose events, and objects.go stores large bundles.
package bus

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/shingle-authz/shingle/internal/text/pemfile"
)

const defaultNamespace = "default"

// Config says how to reach NATS.
type Config struct {
	URL         string // one or more, with commas between; each may carry user:password or a token
	Namespace   string // "default" if empty
	Credentials string // a .creds file, or a file with an nkey seed
	CA          string // PEM file of the authorities that may sign the server's certificate
	Cert, Key   string // PEM files of a client certificate
	Replicas    int    // of a stream that has to be created; 0 is 1
	MaxBytes    int64  // of a stream that has to be created; 0 is no limit
	Domain      string // of JetStream, behind a leaf node
}

const minStreamBytes = 1 << 20

// tokenPattern matches what stays one plain token in a subject and in a stream's name.
var tokenPattern = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

func (c Config) check() error {
	switch {
	case !tokenPattern.MatchString(c.namespace()):
		return fmt.Errorf("%.80q cannot be a namespace: use 1 to 64 letters, digits, '-' and '_'", c.Namespace)
	case strings.ContainsAny(c.Domain, ".*> \t\r\n"):
		return fmt.Errorf("%.80q cannot be a JetStream domain: give its name alone, without '.', '*', '>' or spaces", c.Domain)
	case c.Replicas < 0 || c.Replicas > 5:
		return fmt.Errorf("a stream has 1 to 5 replicas, not %d", c.Replicas)
	case c.MaxBytes != 0 && c.MaxBytes < minStreamBytes:
		return fmt.Errorf("the size limit of a NATS stream must be 1MiB or more, not %d bytes", c.MaxBytes)
	}
	return nil
}

func (c Config) namespace() string { return cmp.Or(c.Namespace, defaultNamespace) }

// address returns the URLs without their secrets. Its errors never quote them.
func (c Config) address() (string, error) {
	var addresses []string
	for text := range strings.SplitSeq(c.URL, ",") {
		if text = strings.TrimSpace(text); !strings.Contains(text, "://") {
			text = "nats://" + text
		}
		u, err := url.Parse(text)
		if err != nil || u.Hostname() == "" || strings.Contains(u.Path+u.RawQuery+u.Fragment, "@") ||
			!slices.Contains([]string{"nats", "tls", "ws", "wss"}, u.Scheme) {
			return "", errors.New("the NATS URL is not of the form nats://[user:password@]host:port (percent-encode a password)")
		}
		addresses = append(addresses, u.Scheme+"://"+u.Host)
	}
	return strings.Join(addresses, ","), nil
}

func (c Config) security() ([]nats.Option, error) {
	var options []nats.Option
	if c.Credentials != "" {
		option, err := credentials(c.Credentials)
		if err != nil {
			return nil, fmt.Errorf("reading the NATS credentials: %w", err)
		}
		options = append(options, option)
	}
	if (c.Cert == "") != (c.Key == "") {
		return nil, errors.New("a NATS client certificate needs both its certificate and its key")
	}
	// The client calls these at each attempt to connect, so renewed files need no restart.
	var certificate nats.TLSCertHandler
	var authorities nats.RootCAsHandler
	if c.Cert != "" {
		certificate = func() (tls.Certificate, error) { return pemfile.KeyPair(c.Cert, c.Key) }
	}
	if c.CA != "" {
		authorities = func() (*x509.CertPool, error) { return pemfile.Authorities(c.CA) }
	}
	if certificate != nil || authorities != nil {
		options = append(options, nats.ClientTLSConfig(certificate, authorities))
	}
	return options, nil
}

func credentials(path string) (nats.Option, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if !bytes.Contains(data, []byte("USER JWT")) {
		return nats.NkeyOptionFromSeed(path)
	}
	// The client reads the file at each attempt to connect, and would go on trying one that can never work.
	if _, err := nkeys.ParseDecoratedUserNKey(data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return nats.UserCredentials(path), nil
}
