// Package invalidate publishes changes of entities and policies through NATS, and keeps an engine in this process
// current with them, as a gateway is.
//
// # Entities
//
// Commit the change first, then call [Client.Entities]. The token that comes back gives read-your-writes on any gateway:
// a request with the consistency {"at_least": token} sees the change. Requests without it see the change
// within the gateways' maximum staleness, and usually within milliseconds.
//
// # Policies
//
// [Client.Publish] replaces the bundle on every gateway. [Client.Link] and [Client.Unlink] change one template link.
// [Client.Await] reports whether the gateways accepted the change.
//
// # Keeping an engine current
//
// [Client.KeepCurrent] follows both kinds of event, [Client.Follow] only those for entities, and [WatchFiles] follows
// policy files without NATS. Between a policy event and the swap, this happens:
//
//  1. The client receives the event from the NATS stream.
//  2. It compiles the new bundle, or applies the link to the current one, and validates the result.
//  3. It calls [Policies.Swap], which builds an engine with Engine.With and stores it in an atomic pointer.
//  4. Requests that start from then on use the new engine. Running ones finish on the old.
//
// If step 2 or 3 fails, the change is refused and the old bundle stays in service.
//
// # Reading the code
//
// client.go connects, entities.go and policies.go publish, and follow.go follows. The gateway runs the same code
// beneath them, in internal/events. The doc of its package policylog names the function for each step above.
package invalidate
