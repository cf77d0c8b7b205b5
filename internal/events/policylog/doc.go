// Package policylog publishes policy events, and keeps a gateway's bundle in step with them.
//
// The policy subject of the stream is a log with two sorts of event. A base replaces everything: it is a whole bundle,
// or tells each gateway to read its own files. A link event adds or removes one template link. Every gateway serves
// the newest base that it accepts, with the link events after it.
//
// When the log grows long, or NATS has lost a piece of it, a gateway publishes what it serves as a new base.
// That is a checkpoint.
//
// # From a policy event to the swap
//
//  1. Publish, Link or Unlink (client.go) stores the event in the stream.
//  2. Package entitylog, which receives every message, signals its PolicyEvents channel.
//     Package follow passes that as Hooks.NewEvent, which wakes Reader.Run (reader.go).
//  3. Reader.read fetches the new events, and parseEvent (event.go) decodes them.
//  4. Reader.apply (apply.go) compiles the newest valid base, then applies the link events after it.
//  5. State.swap (state.go) passes each new bundle to Options.Accept.
//  6. Accept builds an engine with Engine.With and stores it in an atomic pointer. In cmd/internal/gateway, Gateway.accept
//     builds it and Gateway.swap stores it, after any push to cedar-agent. In another program, invalidate.Policies.Swap does both.
//
// If step 3, 4 or 6 fails, State.refuse records why, and the old bundle stays in service.
// An error that wraps ErrLater is not a refusal: the event is tried again.
//
// maintain.go writes checkpoints and purges old events. object.go stores bundles that do not fit in a message.
package policylog
