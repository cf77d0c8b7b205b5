// Package clients runs the tests of the TypeScript and Python clients, and the examples that use a gateway,
// against throwaway databases and real gateways. It has only tests.
package clients
