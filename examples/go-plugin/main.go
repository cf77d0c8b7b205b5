// This is the shingle command with one more kind of source.
package main

import (
	"github.com/shingle-authz/shingle/cmd"
	"github.com/shingle-authz/shingle/loader"
)

func main() {
	loader.Register("roster", openRoster)
	cmd.Main()
}
