package server

import (
	"context"
	"mime"
	"net/http"
	"strings"

	"github.com/shingle-authz/shingle/cmd/internal/server/authzen"
	"github.com/shingle-authz/shingle/cmd/internal/server/cedaragent"
	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

func (s *Server) isAuthorized(c *call) error {
	request, err := cedaragent.Request(s.gateway.Decoder(c.ctx, c.engine), c.body)
	if err != nil {
		return err
	}
	result, err := s.gateway.Authorize(c.ctx, c.engine, request)
	if err != nil {
		return err
	}
	c.out = cedaragent.AppendResult(c.out, &result)
	return nil
}

// agentHealth returns one of cedar-agent's health routes. Its clients take "ok" to mean that they can send requests, so it reports readiness.
func (s *Server) agentHealth(path string) *route {
	return &route{method: http.MethodGet, path: path, minRole: anyone, operational: true, appendFailure: cedaragent.AppendFailure, handle: func(c *call) error {
		c.contentType, c.out = textType, append(c.out, "ok"...)
		return s.checkReady()
	}}
}

func (s *Server) authZEN(path string, endpoint func(*authzen.Call, context.Context, *jsontree.Node, []byte) ([]byte, error)) *route {
	lists := path == authzen.SubjectSearchPath || path == authzen.ResourceSearchPath
	return &route{method: http.MethodPost, path: path, minRole: asker, lists: lists, appendFailure: authzen.AppendFailure, handle: func(c *call) (err error) {
		if given := c.request.Header.Get("Content-Type"); given != jsonType {
			if media, _, _ := mime.ParseMediaType(given); media != jsonType {
				return wire.Fail(wire.BadRequest, "AuthZEN needs `Content-Type: application/json`, not %.100q", given)
			}
		}
		asked := authzen.Call{Gateway: s.gateway, Engine: c.engine, Names: &s.names, MaxBatch: s.cfg.MaxBatch, Timeout: 2 * s.cfg.Timeout}
		c.out, err = endpoint(&asked, c.ctx, c.body, c.out)
		return err
	}}
}

func (s *Server) authZENMetadata(c *call) error {
	url := s.cfg.PublicURL
	if err := authzen.CheckMetadataPath(c.request.URL.Path, url); err != nil {
		return err
	}
	if url == "" {
		url = "http://" + c.request.Host
		if c.request.TLS != nil || strings.EqualFold(c.request.Header.Get("X-Forwarded-Proto"), "https") {
			url = "https://" + c.request.Host
		}
		c.header().Set("Cache-Control", "private") // The answer repeats what this caller sent.
	}
	c.out = authzen.AppendMetadata(c.out, url)
	return nil
}
