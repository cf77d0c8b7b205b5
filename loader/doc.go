// Package loader is how Shingle reads entities from your data: a database, a service or a file.
//
// # Writing a loader
//
// Start with [SimpleEntityLoader]. Its one method takes a batch of uids and returns the entities that exist.
// [Func] makes a loader of a function. Two optional interfaces add to it:
//
//   - A [PartLoader] is told which attributes, tags and parents a request reads, and may skip the rest.
//   - A [Lister] returns the ids of a type, so that Shingle can list the resources that a principal may act on.
//
// If whole entities are too costly to build, implement [EntityDataSource] instead, which is asked for one attribute
// at a time, and pass it to [FromDataSource].
//
// One rule holds for all of them: a failure must be returned as an error, never as a missing entity.
// Cedar skips a policy that reads a missing entity, so a false absence can switch off a forbid and allow the request.
// Package [github.com/shingle-authz/shingle/loader/loadertest] checks a loader against data that you know it holds.
//
// # Using a loader
//
// In a Go program, pass the loader to engine.New, directly or wrapped by cache.New.
// To use it from shingle.yaml, call [Register] in a main package of your own that runs Shingle's command.
//
// # Built-in loaders
//
// [Memory] reads a map, [OpenFile] a JSON file, [OpenHTTP] an HTTP endpoint and [OpenExec] a child process.
// Package [github.com/shingle-authz/shingle/loader/sqlsource] reads SQL tables.
package loader
