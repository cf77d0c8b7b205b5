package testenv

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/url"
	"strconv"
	"testing"
	"time"
)

// StartRedisTLS starts a server that wants TLS, a client certificate and a password. Its URL holds all three.
func StartRedisTLS(t testing.TB) *Redis {
	t.Helper()
	r := newRedis(t)
	certPEM, keyPEM := SelfSigned(t)
	pair, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		t.Fatal(err)
	}
	r.tls = &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{pair}}
	r.tls.RootCAs.AddCert(pair.Leaf)
	r.password = "p@ss/w,rd?"

	cert, key := r.write(t, "cert.pem", certPEM), r.write(t, "key.pem", keyPEM)
	r.command = append(r.command, "--port", "0", "--tls-port", strconv.Itoa(r.port), "--requirepass", r.password,
		"--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert)
	files := url.Values{"ca_file": {cert}, "cert_file": {cert}, "key_file": {key}}
	r.URL = (&url.URL{Scheme: "rediss", User: url.UserPassword("", r.password), Host: r.Addr, RawQuery: files.Encode()}).String()
	r.Start(t)
	return r
}

// SelfSigned returns a certificate for the loopback address that is its own authority.
func SelfSigned(t testing.TB) (certPEM, keyPEM []byte) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
	}
	template.Subject.CommonName = "test"
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	key, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		t.Fatal(err)
	}
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
}
