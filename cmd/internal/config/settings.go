package config

import "strings"

// Group is a set of settings that a command uses.
type Group uint16

// The groups.
const (
	Bundle Group = 1 << iota // schema, policies and links
	Data                     // where entities come from
	Engine                   // how a request is answered
	Events                   // NATS
	Cache
	Capture // Postgres change capture
	Serve
	logging // every command has it

	Inputs = Bundle | Data | Engine
	All    = Inputs | Events | Cache | Capture | Serve
)

type setting struct {
	key         string
	group       Group
	value       value
	defaultText string
	usage       string // a word in backquotes names the value in the help
}

// shorthands are the Cedar CLI's, by key.
var shorthands = map[string]string{"schema": "s", "policies": "p", "template_linked": "k"}

func (s setting) flag() string     { return strings.ReplaceAll(s.key, "_", "-") }
func (s setting) variable() string { return "SHINGLE_" + strings.ToUpper(s.key) }

// settings is the one table from which keys, flags, variables, defaults and help are made.
func (c *Config) settings() []setting {
	return []setting{
		{"schema", Bundle, path{&c.Schema}, "", "schema `file`, in Cedar's syntax or JSON"},
		{"policies", Bundle, path{&c.Policies}, "", "policy `file` (Cedar or JSON), or a folder of them"},
		{"template_linked", Bundle, path{&c.Links}, "", "`file` of template links"},
		{"schema_format", Bundle, oneOf(&c.SchemaFormat, "cedar", "json"), "", "refuse a schema in the other format (default: either)"},
		{"policy_format", Bundle, oneOf(&c.PolicyFormat, "cedar", "json"), "", "refuse policies in the other format (default: either)"},

		{"entities", Data, path{&c.Entities}, "", "read entities from this JSON `file`"},
		{"loader_url", Data, text{&c.LoaderURL}, "", "load entities from this HTTP `URL`"},

		{"validate_entities", Engine, oneOf(&c.ValidateEntities, "strict", "warn"), "strict", "fail a request on data that breaks the schema, or log it and decide"},
		{"forbid_errors", Engine, oneOf(&c.ForbidErrors, "skip", "deny"), "skip", "skip a forbid that cannot be checked, as Cedar does, or let it deny"},
		{"timeout", Engine, duration{&c.Timeout}, "5s", "longest `time` that one request may wait for its data, and again for an upstream authorizer"},
		{"max_entities", Engine, count{&c.MaxEntities}, "20000", "most entities that one request may load"},
		{"max_depth", Engine, count{&c.MaxDepth}, "256", "most levels of a hierarchy that one request may climb"},

		{"nats", Events, text{&c.NATS}, "", "`URL` of NATS, or \"embedded\" to run one in this process"},
		{"namespace", Events, text{&c.Namespace}, "default", "`name` that keeps this fleet's NATS subjects and Redis keys apart"},
		{"nats_creds", Events, path{&c.NATSCreds}, "", "NATS credentials `file`"},
		{"nats_ca", Events, path{&c.NATSTLS.CA}, "", "PEM `file` of the authorities that NATS's certificate must come from"},
		{"nats_cert", Events, path{&c.NATSTLS.Cert}, "", "client certificate `file` for NATS"},
		{"nats_key", Events, path{&c.NATSTLS.Key}, "", "key `file` of that certificate"},
		{"nats_replicas", Events, count{&c.NATSReplicas}, "1", "copies of the stream in a NATS cluster, if it has to be created"},
		{"nats_max_bytes", Events, size{&c.NATSMaxBytes}, "", "`size` limit of each stream that has to be created, for an account that demands one"},
		{"nats_domain", Events, text{&c.NATSDomain}, "", "`name` of the JetStream domain, behind a leaf node"},

		{"cache_size", Cache, size{&c.CacheSize}, "256MiB", "`size` of the cache in memory"},
		{"cache_ttl", Cache, duration{&c.CacheTTL}, "1m", "longest `time` that an entity is cached"},
		{"max_staleness", Cache, duration{&c.MaxStaleness}, "5s", "longest `time` that caches are trusted without word from NATS"},
		{"redis", Cache, text{&c.Redis}, "", "`URL` of a Redis for gateways to share"},
		{"redis_timeout", Cache, duration{&c.RedisTimeout}, "100ms", "longest `time` to wait for Redis before going to the source"},
		{"redis_ca", Cache, path{&c.RedisTLS.CA}, "", "PEM `file` of the authorities that Redis's certificate must come from"},
		{"redis_cert", Cache, path{&c.RedisTLS.Cert}, "", "client certificate `file` for Redis"},
		{"redis_key", Cache, path{&c.RedisTLS.Key}, "", "key `file` of that certificate"},

		{"capture", Serve, toggle{&c.Capture}, "", "publish the changes committed in Postgres, once 'shingle capture install' has been run"},
		{"capture_source", Capture, text{&c.CaptureSource}, "", "`name` of the one source whose changes are captured (default: every Postgres source)"},
		{"capture_dsn", Capture, text{&c.CaptureDSN}, "", "`DSN` for change capture, in place of the source's own"},

		{"listen", Serve, text{&c.Listen}, "127.0.0.1:8480", "`address` to serve on"},
		{"public_url", Serve, baseURL{&c.PublicURL}, "", "`URL` at which clients reach the gateway, for AuthZEN's metadata (default: that of each request)"},
		{"watch", Serve, toggle{&c.Watch}, "true", "reload when the policy files change"},
		{"nats_listen", Serve, text{&c.NATSListen}, "", "`address` of the embedded NATS (default: a free loopback port)"},
		{"nats_dir", Serve, path{&c.NATSDir}, "", "`folder` where the embedded NATS keeps events (default: a temporary one)"},
		{"nats_required", Serve, toggle{&c.NATSRequired}, "", "if NATS is down at the start, wait for it rather than serve the files"},
		{"token", Serve, list{&c.Tokens}, "", "bearer `tokens` that may ask"},
		{"admin_token", Serve, list{&c.AdminTokens}, "", "bearer `tokens` that may also administer"},
		{"tls_cert", Serve, path{&c.TLS.Cert}, "", "serve HTTPS with this certificate `file`"},
		{"tls_key", Serve, path{&c.TLS.Key}, "", "key `file` of that certificate"},
		{"tls_client_ca", Serve, path{&c.TLS.CA}, "", "clients with a certificate from the authorities in this `file` may ask"},
		{"admin_client", Serve, list{&c.AdminClients}, "", "`names` of client certificates that may also administer"},
		{"allow_anonymous", Serve, toggle{&c.AllowAnonymous}, "", "serve anyone, on any address and under any host name, with no credentials"},
		{"max_body", Serve, size{&c.MaxBody}, "1MiB", "largest `size` of a request body"},
		{"max_batch", Serve, count{&c.MaxBatch}, "1000", "most requests in one batch"},
		{"max_concurrent", Serve, count{&c.MaxConcurrent}, "1024", "most requests in progress, counted apart for lists and for each source; more get a 503"},
		{"max_connections", Serve, count{&c.MaxConnections}, "8192", "most open connections; more wait"},
		{"client_timeout", Serve, duration{&c.ClientTimeout}, "10s", "longest `time` that a client may take to send a request"},
		{"shutdown_delay", Serve, delay{&c.ShutdownDelay}, "", "`time` to go on serving after SIGTERM, while load balancers drop the gateway (default: 5s, or 0 on loopback)"},
		{"shutdown_timeout", Serve, duration{&c.ShutdownTimeout}, "15s", "longest `time` to wait for requests in progress when stopping"},
		{"decision_log", Serve, path{&c.DecisionLog}, "", "append each decision to this `file`; - is standard output"},
		{"otlp_endpoint", Serve, text{&c.OTLPEndpoint}, "", "send traces to this OTLP/HTTP `URL` (default: as the OTEL_* variables say)"},

		{"log_level", logging, oneOf(&c.LogLevel, "debug", "info", "warn", "error"), "info", "the least that is logged"},
		{"log_format", logging, oneOf(&c.LogFormat, "text", "json"), "text", "the form of log lines"},
	}
}
