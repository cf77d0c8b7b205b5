// Package bundle compiles a schema, policies, templates and links into one validated, versioned, immutable whole.
// The public policy.Bundle is this package's Bundle.
//
// Start with Compile in compile.go. It splits the files into single policies (split.go, splitjson.go), turns JSON into
// Cedar's syntax (translate.go), parses (parse.go) and validates (validate.go, typecheck.go) each policy, and then
// gives out ids and adds the links. digest.go computes the version. edit.go describes one bundle as a change to another.
package bundle
