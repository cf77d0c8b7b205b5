package redislink

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/shingle-authz/shingle/internal/text/suggest"

	"github.com/shingle-authz/shingle/internal/text/pemfile"
)

const forms = "redis://HOST:PORT/DB, redis+sentinel://HOST,HOST/MASTER, redis+cluster://HOST,HOST, " +
	"any of these with rediss for TLS, or unix:///PATH"

// errEscape does not quote the URL: if it is split in the wrong place, any piece of it may be the password.
var errEscape = errors.New("it is malformed: write / ? # @ and % in a password as %2F %3F %23 %40 and %25")

// parseURL reads the settings of a connection. Its errors never hold a password.
func parseURL(text string, secure *tls.Config) (*redis.UniversalOptions, error) {
	scheme, rest, _ := strings.Cut(text, "://")
	transport, topology, _ := strings.Cut(strings.ToLower(scheme), "+")
	if !strings.Contains(text, "://") || !slices.Contains([]string{"redis", "rediss", "unix"}, transport) ||
		topology != "" && (transport == "unix" || topology != "sentinel" && topology != "cluster") {
		return nil, errors.New("expected " + forms)
	}
	hosts, parsed, query, err := split(rest)
	if err != nil {
		return nil, err
	}
	options := &redis.UniversalOptions{Username: parsed.User.Username(), IsClusterMode: topology == "cluster"}
	options.Password, _ = parsed.User.Password()
	p := parameters{values: query}
	database := strings.Trim(parsed.Path, "/")
	port := "6379"
	if topology == "sentinel" {
		options.MasterName, database, _ = strings.Cut(database, "/")
		if options.MasterName == "" {
			return nil, errors.New("the master's name is missing: expected redis+sentinel://HOST,HOST/MASTER")
		}
		options.SentinelUsername, options.SentinelPassword = p.take("sentinel_username"), p.take("sentinel_password")
		port = "26379"
	}
	if transport == "unix" {
		if hosts != "" || database == "" {
			return nil, errors.New("expected unix:///PATH, with three slashes")
		}
		options.Addrs, database = []string{parsed.Path}, p.take("db")
	} else if options.Addrs, err = parseHosts(hosts, port); err != nil {
		return nil, err
	}
	if len(options.Addrs) > 1 && topology == "" {
		return nil, errors.New("several hosts need redis+cluster:// or redis+sentinel://")
	}
	if options.DB, err = parseCount("the database", database); err != nil {
		return nil, err
	}
	if options.DB != 0 && options.IsClusterMode {
		return nil, errors.New("a cluster has only database 0")
	}
	if options.PoolSize, err = parseCount("pool_size", p.take("pool_size")); err != nil {
		return nil, err
	}
	if transport == "rediss" || secure != nil {
		if options.TLSConfig, err = parseTLS(&p, cmp.Or(secure.Clone(), &tls.Config{})); err != nil {
			return nil, err
		}
	}
	return options, p.leftOver()
}

// split takes the hosts out, since net/url does not read a list of them, and parses the rest.
func split(rest string) (hosts string, parsed *url.URL, query url.Values, err error) {
	end := strings.IndexAny(rest+"/", "/?#")
	start := strings.LastIndex(rest[:end], "@") + 1
	if parsed, err = url.Parse("redis://" + rest[:start] + "host" + rest[end:]); err != nil || strings.ContainsAny(rest[end:], "@#") {
		return "", nil, nil, errEscape
	}
	if query, err = url.ParseQuery(parsed.RawQuery); err != nil {
		return "", nil, nil, errEscape
	}
	return rest[start:end], parsed, query, nil
}

func parseHosts(list, defaultPort string) ([]string, error) {
	var addrs []string
	for addr := range strings.SplitSeq(list, ",") {
		if !strings.Contains(addr, ":") || strings.HasSuffix(addr, "]") {
			addr += ":" + defaultPort
		}
		host, port, _ := net.SplitHostPort(addr)
		if _, err := strconv.ParseUint(port, 10, 16); err != nil || host == "" {
			return nil, fmt.Errorf("host %d is not HOST or HOST:PORT", len(addrs)+1)
		}
		addrs = append(addrs, addr)
	}
	return addrs, nil
}

func parseCount(what, text string) (int, error) {
	count, err := strconv.ParseUint(text, 10, 16)
	if err != nil && text != "" {
		return 0, fmt.Errorf("%s must be a number from 0 to 65535", what)
	}
	return int(count), nil
}

func parseTLS(p *parameters, config *tls.Config) (*tls.Config, error) {
	config.ServerName = cmp.Or(p.take("server_name"), config.ServerName)
	if path := p.take("ca_file"); path != "" {
		var err error
		if config.RootCAs, err = pemfile.Authorities(path); err != nil {
			return nil, fmt.Errorf("ca_file: %w", err)
		}
	}
	if cert, key := p.take("cert_file"), p.take("key_file"); cert != "" || key != "" {
		pair, err := pemfile.KeyPair(cert, key)
		if err != nil {
			return nil, fmt.Errorf("cert_file and key_file: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// parameters holds a URL's query. It notes which keys were read, so that any other can be refused.
type parameters struct {
	values url.Values
	taken  []string
}

func (p *parameters) take(name string) string {
	p.taken = append(p.taken, name)
	return p.values.Get(name)
}

func (p *parameters) leftOver() error {
	for _, name := range slices.Sorted(maps.Keys(p.values)) {
		if !slices.Contains(p.taken, name) {
			return fmt.Errorf("unknown parameter %.40q: this form takes %s%s",
				name, strings.Join(p.taken, ", "), suggest.Hint(name, slices.Values(p.taken)))
		}
	}
	return nil
}
