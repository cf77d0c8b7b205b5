package sqldb

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/shingle-authz/shingle/internal/text/pemfile"
)

// mysqlTLS holds the parameters of MySQL's URI that are about TLS.
type mysqlTLS struct{ mode, ca, cert, key, versions string }

// normalizedName drops what differs between the spellings of clients: ssl-mode, ssl_mode and sslMode.
func normalizedName(name string) string {
	return strings.NewReplacer("-", "", "_", "").Replace(strings.ToLower(name))
}

// takeMySQLTLS removes the TLS parameters and returns them. The driver does not know them:
// it would log in unencrypted, and then set them as session variables.
func takeMySQLTLS(parameters map[string]string) (mysqlTLS, error) {
	var t mysqlTLS
	known := map[string]*string{"sslmode": &t.mode, "sslca": &t.ca, "sslcert": &t.cert, "sslkey": &t.key, "tlsversion": &t.versions, "tlsversions": &t.versions}
	for _, name := range slices.Sorted(maps.Keys(parameters)) {
		plain, value := normalizedName(name), strings.Trim(parameters[name], "()[]")
		switch field := known[plain]; {
		case field != nil && (*field != "" || value == ""):
			return t, fmt.Errorf("%s needs exactly one value", name)
		case field != nil:
			*field = value
			delete(parameters, name)
		case strings.Contains(plain, "ssl") || strings.HasPrefix(plain, "tls") || strings.Contains(plain, "certificate"):
			return t, fmt.Errorf("%s is not supported: the parameters for TLS are ssl-mode, ssl-ca, ssl-cert, ssl-key and tls-version", name)
		}
	}
	return t, nil
}

// setMySQLTLS applies the parameters for TLS. Relative paths start at dir.
func setMySQLTLS(config *mysql.Config, dir string) error {
	t, err := takeMySQLTLS(config.Params)
	if err != nil || t == (mysqlTLS{}) {
		return err
	}
	mode, err := t.effectiveMode(config.TLSConfig)
	if err != nil {
		return err
	}
	config.TLS, config.TLSConfig, config.AllowFallbackToPlaintext = nil, "", mode == "preferred"
	if mode == "disabled" {
		return nil
	}
	// The driver fills in the host's name.
	config.TLS = &tls.Config{InsecureSkipVerify: mode != "verifyidentity"}
	path := func(name string) string {
		if name == "" || filepath.IsAbs(name) {
			return name
		}
		return filepath.Join(dir, name)
	}
	if t.ca != "" {
		if config.TLS.RootCAs, err = pemfile.Authorities(path(t.ca)); err != nil {
			return fmt.Errorf("ssl-ca: %w", err)
		}
		if config.TLS.InsecureSkipVerify {
			config.TLS.VerifyConnection = signedBy(config.TLS.RootCAs)
		}
	}
	if t.cert != "" || t.key != "" {
		pair, err := pemfile.KeyPair(path(t.cert), path(t.key))
		if err != nil {
			return fmt.Errorf("ssl-cert and ssl-key: %w", err)
		}
		config.TLS.Certificates = []tls.Certificate{pair}
	}
	return t.limitVersions(config.TLS)
}

// effectiveMode returns the normalized ssl-mode. driverMode is the value of the Go driver's own parameter, tls.
func (t mysqlTLS) effectiveMode(driverMode string) (string, error) {
	if t.mode != "" && driverMode != "" {
		return "", errors.New("give either ssl-mode or tls")
	}
	implied := "required"
	if t.ca != "" {
		implied = "verifyca"
	}
	fromDriver := map[string]string{"true": "verifyidentity", "false": "disabled", "skip-verify": "required"}[driverMode]
	switch mode := cmp.Or(normalizedName(t.mode), fromDriver, driverMode, implied); {
	case !slices.Contains([]string{"disabled", "preferred", "required", "verifyca", "verifyidentity"}, mode):
		return "", errors.New("ssl-mode must be DISABLED, PREFERRED, REQUIRED, VERIFY_CA or VERIFY_IDENTITY")
	case mode == "verifyca" && t.ca == "":
		return "", errors.New("ssl-mode=VERIFY_CA needs ssl-ca")
	case mode == "disabled" && t != mysqlTLS{mode: t.mode}:
		return "", errors.New("TLS is disabled, and yet ssl-ca, ssl-cert, ssl-key or tls-version is given")
	default:
		return mode, nil
	}
}

func (t mysqlTLS) limitVersions(config *tls.Config) error {
	if t.versions == "" {
		return nil
	}
	var versions []uint16
	for name := range strings.SplitSeq(t.versions, ",") {
		version := tlsVersions[strings.ToLower(strings.TrimSpace(name))]
		if version == 0 {
			return errors.New("tls-version must list versions such as TLSv1.2,TLSv1.3")
		}
		versions = append(versions, version)
	}
	config.MinVersion, config.MaxVersion = slices.Min(versions), slices.Max(versions)
	return nil
}

// signedBy checks the server's certificate, but not the name in it.
func signedBy(authorities *x509.CertPool) func(tls.ConnectionState) error {
	return func(state tls.ConnectionState) error {
		options := x509.VerifyOptions{Roots: authorities, Intermediates: x509.NewCertPool()}
		for _, certificate := range state.PeerCertificates[1:] {
			options.Intermediates.AddCert(certificate)
		}
		_, err := state.PeerCertificates[0].Verify(options)
		return err
	}
}
