package config

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/shingle-authz/shingle/internal/textfile"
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
		pair, err := t.keyPair()
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if t.CA != "" {
		authorities, err := textfile.Read(t.CA)
		if err != nil {
			return nil, err
		}
		pool := x509.NewCertPool()
		if !pool.AppendCertsFromPEM(authorities) {
			return nil, fmt.Errorf("%s holds no certificate in PEM form", t.CA)
		}
		config.RootCAs, config.ClientCAs = pool, pool
	}
	return config, nil
}

func (t TLS) keyPair() (tls.Certificate, error) {
	if t.Cert == "" || t.Key == "" {
		return tls.Certificate{}, fmt.Errorf("%s%s: a certificate and its key must be given together", t.Cert, t.Key)
	}
	cert, certErr := textfile.Read(t.Cert)
	key, keyErr := textfile.Read(t.Key)
	if err := errors.Join(certErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return pair, fmt.Errorf("%s and %s: %w", t.Cert, t.Key, err)
	}
	return pair, nil
}
