// Package policy reads a Cedar schema, policies, templates and links into one validated, versioned, immutable bundle.
//
// Start with [Load] or [Parse], which give a [Bundle]. Its [Schema] tells a plugin which entity types there are,
// and what they hold.
package policy
