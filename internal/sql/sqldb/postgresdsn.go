package sqldb

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const oldestPostgres = 13

// PostgresConfig reads a connection string as libpq does. Its connections refuse a server that is too old.
// key is the setting that holds the string, for errors.
func PostgresConfig(key, dsn string) (*pgxpool.Config, error) {
	if dsn == "" {
		return nil, fmt.Errorf("`%s` is empty", key)
	}
	config, err := pgxpool.ParseConfig(dsn)
	if err != nil {
		return nil, badPostgresDSN(key, err)
	}
	addresses := libpqParameters(config.ConnConfig.RuntimeParams).take("hostaddr")
	if addresses != "" && (strings.HasPrefix(config.ConnConfig.Host, "/") || config.ConnConfig.Host == "localhost" && strings.Contains(addresses, ",")) {
		// No host was given, and pgx sets up no TLS for its default, a socket.
		if config, err = pgxpool.ParseConfig(withHost(dsn, addresses)); err != nil {
			return nil, badPostgresDSN(key, err)
		}
		delete(config.ConnConfig.RuntimeParams, "hostaddr")
	}
	target := &config.ConnConfig.Config
	given := libpqParameters(target.RuntimeParams)
	err = errors.Join(given.refuseUnsupported(), setAddresses(target, addresses), given.setKeepalives(target), given.setTLSVersions(target), given.setBalancing(config))
	if err != nil {
		return nil, fmt.Errorf("`%s`: %w", key, err)
	}
	if name := cmp.Or(given["application_name"], given.take("fallback_application_name")); name != "" {
		given["application_name"] = name
	}
	given["client_encoding"] = "UTF8"
	target.AfterConnect = checkPostgresVersion
	return config, nil
}

func checkPostgresVersion(_ context.Context, conn *pgconn.PgConn) error {
	if version := conn.ParameterStatus("server_version"); version != "" && olderThan(version, oldestPostgres) {
		return fmt.Errorf("the server is Postgres %s, and Shingle needs Postgres %d or later", version, oldestPostgres)
	}
	return nil
}

// badPostgresDSN drops pgx's message, which quotes the DSN and cannot find the password in one that is malformed.
func badPostgresDSN(key string, err error) error {
	form := "`" + key + "` is not a valid Postgres connection string, such as postgres://user:password@host:5432/database"
	for _, cause := range []string{
		"sslmode is invalid", "invalid port", "unable to read CA file", "unable to add CA", "unable to read sslkey", "unable to read cert", "unable to load cert",
		"unable to decrypt key", `both "sslcert" and "sslkey" are required`, "invalid sslcertmode", "invalid connect_timeout", "invalid require_auth",
		"unknown target_session_attrs", "unknown channel_binding", "invalid min_protocol_version", "invalid max_protocol_version", "failed to read service",
	} {
		if strings.Contains(err.Error(), cause) {
			return errors.New(form + ": " + cause)
		}
	}
	if strings.Contains(err.Error(), "port numbers to") {
		return errors.New(form + ": give one port, or one for each host")
	}
	return errors.New(form + "; percent-encode any @, /, ?, # or % in the password")
}

func withHost(dsn, host string) string {
	switch {
	case !strings.HasPrefix(dsn, "postgres://") && !strings.HasPrefix(dsn, "postgresql://"):
		return dsn + " host=" + host
	case strings.Contains(dsn, "?"):
		return strings.TrimSuffix(dsn, "&") + "&host=" + url.QueryEscape(host)
	}
	return dsn + "?host=" + url.QueryEscape(host)
}

// libpqParameters are those that pgx does not know, and would send to the server as settings.
type libpqParameters map[string]string

// take removes a parameter, and returns its value or else that of its environment variable.
func (p libpqParameters) take(name string) string {
	value, given := p[name]
	delete(p, name)
	if given || strings.HasPrefix(name, "keepalives") { // libpq has no variables for those.
		return value
	}
	return os.Getenv("PG" + strings.ToUpper(strings.ReplaceAll(name, "_", "")))
}

func (p libpqParameters) refuseUnsupported() error {
	// These can be ignored without weakening security. Each statement has a deadline, which does the work of tcp_user_timeout.
	for _, name := range []string{"tcp_user_timeout", "sslcompression", "sslkeylogfile", "gsslib", "gssdelegation"} {
		delete(p, name)
	}
	var problems []error
	refuse := func(name, why string, harmless ...string) {
		if value := p.take(name); value != "" && !slices.Contains(harmless, value) {
			problems = append(problems, fmt.Errorf("%s is not supported: %s", name, why))
		}
	}
	refuse("gssencmode", "Shingle cannot encrypt with GSSAPI; give disable or prefer, and use sslmode", "disable", "prefer")
	refuse("requiressl", "write sslmode=require", "0")
	refuse("requirepeer", "Shingle cannot check who owns the server's socket")
	refuse("replication", "Shingle needs an ordinary connection", "0", "false", "off", "no")
	for _, name := range []string{"sslcrl", "sslcrldir"} {
		refuse(name, "Shingle checks no list of revoked certificates")
	}
	for _, name := range []string{"oauth_issuer", "oauth_client_id", "oauth_client_secret", "oauth_scope", "scram_client_key", "scram_server_key"} {
		refuse(name, "log in with a password or a client certificate")
	}
	return errors.Join(problems...)
}

func (p libpqParameters) setKeepalives(config *pgconn.Config) error {
	var problems []error
	number := func(name, otherwise string) int {
		value, err := strconv.Atoi(cmp.Or(p.take(name), otherwise))
		if err != nil {
			problems = append(problems, fmt.Errorf("%s must be a whole number", name))
		}
		return max(value, 0)
	}
	dialer := &net.Dialer{Timeout: config.ConnectTimeout, KeepAlive: -1, KeepAliveConfig: net.KeepAliveConfig{
		Enable:   number("keepalives", "1") != 0,
		Idle:     time.Duration(number("keepalives_idle", "0")) * time.Second,
		Interval: time.Duration(number("keepalives_interval", "0")) * time.Second,
		Count:    number("keepalives_count", "0"),
	}}
	config.DialFunc = dialer.DialContext
	return errors.Join(problems...)
}

var tlsVersions = map[string]uint16{"tlsv1": tls.VersionTLS10, "tlsv1.1": tls.VersionTLS11, "tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13}

func (p libpqParameters) setTLSVersions(config *pgconn.Config) error {
	var limits [2]uint16
	for i, name := range []string{"ssl_min_protocol_version", "ssl_max_protocol_version"} {
		value := p.take(name)
		if limits[i] = tlsVersions[strings.ToLower(value)]; limits[i] == 0 && value != "" {
			return fmt.Errorf("%s must be TLSv1, TLSv1.1, TLSv1.2 or TLSv1.3", name)
		}
	}
	for _, attempt := range slices.Concat(attemptsByHost(config)...) {
		if attempt.TLSConfig != nil {
			attempt.TLSConfig.MinVersion, attempt.TLSConfig.MaxVersion = limits[0], limits[1]
		}
	}
	return nil
}

func (p libpqParameters) setBalancing(config *pgxpool.Config) error {
	switch p.take("load_balance_hosts") {
	case "", "disable":
	case "random":
		config.BeforeConnect = func(_ context.Context, next *pgx.ConnConfig) error {
			hosts := attemptsByHost(&next.Config)
			rand.Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
			setAttempts(&next.Config, hosts)
			return nil
		}
	default:
		return errors.New("load_balance_hosts must be disable or random")
	}
	return nil
}

// setAddresses applies hostaddr. A certificate is still checked against the host's name.
func setAddresses(config *pgconn.Config, list string) error {
	if list == "" {
		return nil
	}
	hosts, addresses := attemptsByHost(config), strings.Split(list, ",")
	if len(addresses) != len(hosts) {
		return fmt.Errorf("hostaddr has %d addresses for %d hosts", len(addresses), len(hosts))
	}
	for i, address := range addresses {
		if address == "" {
			continue
		}
		if _, err := netip.ParseAddr(address); err != nil || strings.HasPrefix(hosts[i][0].Host, "/") {
			return errors.New("hostaddr must hold numeric IP addresses, for hosts that are not sockets")
		}
		for _, attempt := range hosts[i] {
			attempt.Host = address
		}
	}
	setAttempts(config, hosts)
	return nil
}

// attemptsByHost groups what pgx tries in turn. Under sslmode allow or prefer a host has two attempts, with and without TLS.
func attemptsByHost(config *pgconn.Config) (hosts [][]*pgconn.FallbackConfig) {
	rest := append([]*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}}, config.Fallbacks...)
	for len(rest) > 0 {
		count := 1
		if len(rest) > 1 && rest[0].Host == rest[1].Host && (rest[0].TLSConfig == nil) != (rest[1].TLSConfig == nil) {
			count = 2
		}
		hosts, rest = append(hosts, rest[:count]), rest[count:]
	}
	return hosts
}

func setAttempts(config *pgconn.Config, hosts [][]*pgconn.FallbackConfig) {
	all := slices.Concat(hosts...)
	config.Host, config.Port, config.TLSConfig, config.Fallbacks = all[0].Host, all[0].Port, all[0].TLSConfig, all[1:]
}
