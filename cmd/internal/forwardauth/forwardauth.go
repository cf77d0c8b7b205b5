// Package forwardauth maps the method and path of a request that a proxy asks about to an action and a resource.
// Start reading at Routes.Match. config.go reads `routes`, and path.go and overrides.go refuse what an application might read differently.
package forwardauth

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
)

// Routes is the `routes` of the configuration, with the most specific first.
type Routes []*route

// route is one method of an item of `routes`.
type route struct {
	method   string
	path     pattern
	action   types.EntityUID
	resource types.EntityType
	id       []idPart
	place    string // the file and line, for messages
}

// idPart is a text, followed by the value of a placeholder unless segment is negative.
type idPart struct {
	text    string
	segment int
}

var (
	errNoRoute   = errors.New("no route has this method and path")
	errNearRoute = errors.New("the path differs from a route's only in letter case, encoding or its end, so the application might take it for that route")
)

// Match returns what a request stands for. The URI is as the client sent it, and the header is the client's.
// An error means that the request is to be denied. It holds no part of the request.
func (routes Routes) Match(method, uri string, header http.Header) (action, resource types.EntityUID, err error) {
	path, err := parsePath(uri)
	if err == nil {
		err = checkOverrides(method, uri, header)
	}
	if err != nil {
		return action, resource, err
	}
	nearest := slices.IndexFunc(routes, func(r *route) bool { return r.takes(method) && r.path.resembles(path) })
	if nearest < 0 {
		return action, resource, errNoRoute
	}
	// With /docs/admin and /docs/{id}, the path /docs/ADMIN must not pass as a document.
	for _, r := range routes[nearest:] {
		if compareSpecificity(r.path, routes[nearest].path) != 0 {
			break
		}
		if r.takes(method) && r.path.matches(path) {
			return r.action, r.resourceAt(path), nil
		}
	}
	return action, resource, errNearRoute
}

// takes lets a GET route take HEAD too, since applications answer both with one handler.
func (r *route) takes(method string) bool {
	return method == r.method || method == http.MethodHead && r.method == http.MethodGet
}

func (r *route) resourceAt(path path) types.EntityUID {
	var id strings.Builder
	for _, part := range r.id {
		id.WriteString(part.text)
		switch {
		case part.segment < 0:
		case r.path.segments[part.segment].kind == restOfPath:
			id.WriteString(path.from(part.segment))
		default:
			id.WriteString(path.segments[part.segment].text)
		}
	}
	return types.NewEntityUID(r.resource, types.String(id.String()))
}
