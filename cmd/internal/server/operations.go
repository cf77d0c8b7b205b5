package server

import (
	_ "embed"
	"encoding/json"
	"sync"

	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/cmd/internal/telemetry"
	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

func (s *Server) invalidate(c *call) error {
	event, err := ledger.ParseEvent(c.body.Append(nil))
	if err != nil {
		return wire.Fail(wire.BadRequest, "%v", err)
	}
	token, err := s.gateway.Invalidate(c.ctx, event)
	if err != nil {
		return err
	}
	c.out = append(jsontree.AppendString(append(c.out, `{"token":`...), token), '}')
	return nil
}

func (s *Server) status(c *call) (err error) {
	var status struct {
		gateway.Status
		NATS      string          `json:"nats"`
		Namespace string          `json:"namespace"`
		Gateways  []follow.Status `json:"gateways,omitempty"`
	}
	if fleet := c.request.URL.Query(); fleet.Has("fleet") && fleet.Get("fleet") != "false" {
		if status.Gateways, err = s.gateway.Follower().LiveGateways(c.ctx); err != nil {
			return wire.Fail(wire.EventsFailed, "the other gateways cannot be asked: %v", err)
		}
	}
	status.Status, status.Namespace = s.gateway.Status(), s.cfg.Namespace
	switch {
	case s.cfg.NATS == "":
		status.NATS = "off"
	case status.Connected:
		status.NATS = "up"
	default:
		status.NATS = "down"
	}
	c.out, err = json.Marshal(status)
	return err
}

func (s *Server) metrics(c *call) error {
	c.contentType = telemetry.MetricsType
	return s.gateway.Metrics().Write(c)
}

func (s *Server) health(c *call) error {
	c.out = append(c.out, `{"status":"ok"}`...)
	return nil
}

func (s *Server) readiness(c *call) error {
	if err := s.checkReady(); err != nil {
		return err
	}
	return s.health(c)
}

func (s *Server) checkReady() error {
	if s.draining.Load() {
		return wire.Fail(wire.NotReady, "the gateway is about to stop")
	}
	_, err := s.gateway.Engine()
	return err
}

//go:embed openapi.yaml
var openAPIYAML []byte

var openAPIJSON = sync.OnceValues(func() ([]byte, error) {
	var document map[string]any
	if err := yaml.Unmarshal(openAPIYAML, &document); err != nil {
		return nil, err
	}
	return json.Marshal(document)
})

func (s *Server) openAPI(c *call) error {
	document, err := openAPIJSON()
	c.out = append(c.out, document...)
	return err
}
