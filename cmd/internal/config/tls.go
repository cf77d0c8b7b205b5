package config

import (
	"crypto/tls"

	"github.com/shingle-authz/shingle/internal/text/pemfile"
)

// TLS names the PEM files of one side of a connection: its own certificate, and the authorities that it trusts.
type TLS struct{ Cert, Key, CA string }

// Load reads the files. It returns nil if none is named. The authorities serve for both clients and servers.
func (t TLS) Load() (*tls.Config, error) {
	if t == (TLS{}) {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if t.Cert != "" || t.Key != "" {
		pair, err := pemfile.KeyPair(t.Cert, t.Key)
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if t.CA != "" {
		pool, err := pemfile.Authorities(t.CA)
		if err != nil {
			return nil, err
		}
		config.RootCAs, config.ClientCAs = pool, pool
	}
	return config, nil
}
