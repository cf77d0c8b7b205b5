// Package newsroom carries the example in this folder into `shingle demo`. It is no part of Shingle's API.
package newsroom

import "embed"

// Files holds the example.
//
//go:embed *.cedarschema *.cedar *.yaml *.sql *.json
var Files embed.FS
