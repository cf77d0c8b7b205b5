// Package facts holds the types in which the engine, the cache and the sources talk about entities.
//
// The engine asks for parts of entities: an attribute, a tag, the parents, or whether a set holds some member.
// Three types carry the exchange, and are the place to start reading:
//
//   - [Parts] names the parts that are read (parts.go).
//   - [Entity] holds the parts that are known, and tells "absent" from "not loaded" (entity.go).
//   - [Source] is given a [Query] for parts, and returns entities (source.go, with its optional interfaces).
//
// Bad data does not fail a load. It becomes a [Fault] of the entity, and fails only the requests that read it
// (fault.go, check.go and nearmiss.go).
//
// A user's loader speaks in plain Cedar entities. The files answer.go, coarse.go, expiry.go, page.go and snapshots.go
// convert to and from those, for the built-in sources and for package adapt.
package facts
