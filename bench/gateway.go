package bench

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// startGateway runs `shingle serve` with the drive example's configuration.
func (r *suite) startGateway(t testing.TB, dsn string, flags ...string) endpoint {
	t.Helper()
	address := freeAddress(t)
	args := []string{"serve", "--config", filepath.Join(driveDir, "shingle.yaml"), "--listen", address, "--cache-ttl", "1h"}
	cmd := exec.Command(r.shingle, append(args, flags...)...)
	cmd.Env = append(os.Environ(), "DATABASE_URL="+dsn)
	return endpoint{
		process: start(t, cmd, address, "/readyz"), method: http.MethodPost, path: "/v1/authorize",
		allow: `"decision":"allow"`, deny: `"decision":"deny"`,
		appendBody: func(dst []byte, p *pair) []byte {
			return fmt.Appendf(dst, `{"principal":{"type":"User","id":"%d"},"action":{"type":"Action","id":"view"},`+
				`"resource":{"type":"Document","id":"%d"}}`, p.user, p.document)
		},
	}
}

func healthOf(gateway endpoint) endpoint {
	return endpoint{process: gateway.process, method: http.MethodGet, path: "/healthz", appendBody: func(dst []byte, _ *pair) []byte { return dst }}
}

func (r *suite) openColdGateway(t testing.TB, dsn string, _ *workload) checker {
	t.Helper()
	gateway := r.startGateway(t, dsn)
	cold := gateway.connect(t)
	cold.emptyCaches = func() error {
		_, err := gateway.call("/v1/invalidate", []byte(`{"all": true}`))
		return err
	}
	return cold
}

func (r *suite) startWarmGateway(t testing.TB, w *workload, flags ...string) endpoint {
	t.Helper()
	gateway := r.startGateway(t, r.drive.db.DSN, flags...)
	gateway.load(t, "the warm-up", w.warmUp).once(t)
	return gateway
}
