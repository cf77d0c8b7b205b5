package server

import (
	"net/http"
	"strings"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
)

func (s *Server) authorize(c *call) error {
	request, err := s.gateway.Decoder(c.ctx, c.engine).Request(c.body)
	if err != nil {
		return err
	}
	result, err := s.gateway.Authorize(c.ctx, c.engine, request)
	if err != nil {
		return err
	}
	c.out = wire.AppendResult(c.out, &result, request.Explain)
	return nil
}

func (s *Server) authorizeBatch(c *call) error {
	requests, items, err := s.gateway.Decoder(c.ctx, c.engine).Batch(c.body, s.cfg.MaxBatch)
	if err != nil {
		return err
	}
	outcomes, err := s.gateway.AuthorizeBatch(c.ctx, c.engine, requests)
	if err != nil {
		return err
	}
	c.out = wire.AppendBatch(c.out, items, requests, outcomes)
	return nil
}

func (s *Server) slice(c *call) error {
	request, shape, err := s.gateway.Decoder(c.ctx, c.engine).SliceRequest(c.body)
	if err != nil {
		return err
	}
	slice, err := c.engine.Slice(c.ctx, request, shape)
	if err != nil {
		return err
	}
	s.gateway.Observe(&slice.Report)
	c.out = wire.AppendSlice(c.out, &slice, request.Explain)
	return nil
}

func (s *Server) partial(c *call) error {
	query, err := s.gateway.Decoder(c.ctx, c.engine).Query(c.body)
	if err != nil {
		return err
	}
	partial, err := c.engine.Partial(c.ctx, query)
	if err != nil {
		return err
	}
	s.gateway.Observe(&partial.Report)
	c.out, err = wire.AppendPartial(c.out, &partial, query.Explain)
	return err
}

func (s *Server) filter(c *call) error {
	query, options, err := s.gateway.Decoder(c.ctx, c.engine).FilterQuery(c.body)
	if err != nil {
		return err
	}
	filter, err := c.engine.Filter(c.ctx, query, options)
	if err != nil {
		return err
	}
	s.gateway.Observe(&filter.Report)
	c.out, err = wire.AppendFilter(c.out, &filter, query.Explain)
	return err
}

func (s *Server) list(c *call) error {
	query, page, err := s.gateway.Decoder(c.ctx, c.engine).ListQuery(c.body)
	if err != nil {
		return err
	}
	list, err := s.gateway.List(c.ctx, c.engine, query, page)
	if err != nil {
		return err
	}
	c.out = wire.AppendList(c.out, &list, query.Explain)
	return nil
}

func (s *Server) manifest(c *call) (err error) {
	format := c.request.URL.Query().Get("format")
	if format != "" && format != "json" && format != "text" {
		return wire.Fail(wire.BadRequest, "format: expected json or text, got %.40q", format)
	}
	version := c.engine.Bundle().Version()
	c.header().Set("ETag", `"`+version+`"`)
	c.header().Set("Cache-Control", "private, no-cache")
	switch {
	case matchesETag(c.request.Header.Values("If-None-Match"), version):
		c.status = http.StatusNotModified
	case format == "text":
		c.contentType, c.out = textType, append(c.out, c.engine.Manifest().Text()...)
	default:
		var encoded []byte
		encoded, err = c.engine.Manifest().MarshalJSON()
		c.out = append(c.out, encoded...)
	}
	return err
}

// matchesETag reports whether If-None-Match headers name the version. It also accepts one without quotes, as answers give it.
func matchesETag(headers []string, version string) bool {
	for tag := range strings.SplitSeq(strings.Join(headers, ","), ",") {
		if tag = strings.Trim(strings.TrimPrefix(strings.TrimSpace(tag), "W/"), `"`); tag == version || tag == "*" {
			return true
		}
	}
	return false
}
