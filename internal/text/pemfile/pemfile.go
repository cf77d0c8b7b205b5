// Package pemfile reads certificates and keys from files, however an editor saved them.
package pemfile

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/shingle-authz/shingle/internal/text/textfile"
)

// Authorities reads the certificates to trust.
func Authorities(path string) (*x509.CertPool, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no certificate in PEM form", path)
	}
	return pool, nil
}

// KeyPair reads a certificate and its key.
func KeyPair(certPath, keyPath string) (tls.Certificate, error) {
	if certPath == "" || keyPath == "" {
		return tls.Certificate{}, fmt.Errorf("%s%s: a certificate and its key must be given together", certPath, keyPath)
	}
	cert, certErr := textfile.Read(certPath)
	key, keyErr := textfile.Read(keyPath)
	if err := errors.Join(certErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return pair, fmt.Errorf("%s and %s: %w", certPath, keyPath, err)
	}
	return pair, nil
}
