// Package manifest works out which data a bundle's policies can read.
//
// For each [RequestType], a manifest holds a trie of paths. A path starts at one of the four variables or at an entity
// literal, and ends in what policies do with the value there. The manifest is an upper bound: the engine loads less
// when a request settles a guard.
//
// Start with [Compute]. [Manifest.Roots] shows the tries, and its example loads entities by them. engine.NewSlicer
// does such loading for a client that has a manifest and a loader, but no policies.
//
// In the source, node.go defines the tries and walk.go finds the paths of one condition. index.go and groups.go pick
// the policies of each request type, and build.go joins their paths into tries.
package manifest
