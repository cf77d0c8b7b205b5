//go:build packages

package clients

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// These tests fetch from the package registries, so they have a build tag, and `make packages` runs them.

// freshCheckout copies a client as git has it, with nothing installed or built in it.
func freshCheckout(t *testing.T, client string) string {
	source, target := inRepository(t, client), t.TempDir()
	for name := range strings.Lines(run(t, source, nil, "git", "ls-files", "--cached", "--others", "--exclude-standard")) {
		name = strings.TrimSpace(name)
		noError(t, os.MkdirAll(filepath.Dir(filepath.Join(target, name)), 0o700))
		noError(t, os.WriteFile(filepath.Join(target, name), []byte(readFile(t, source, name)), 0o600))
	}
	return target
}

func TestTypeScriptInstalls(t *testing.T) {
	npm := testenv.Program(t, "npm", "install Node.js 20 or later")
	const program = `
		import { Shingle, condition } from "@shingle-authz/client";
		import { sql } from "kysely";
		import assert from "node:assert";
		import { existsSync } from "node:fs";
		const filter = await new Shingle(process.argv[1], { token: "ask" }).filter({ principal: 'User::"9007199254740992"', action: 'Action::"open"' });
		assert(existsSync("node_modules/@shingle-authz/client/dist/index.d.ts"));
		console.log(filter.table, condition(sql, filter).toOperationNode().kind);`
	f := startFixture(t, "postgres")
	for _, from := range []string{"path", "package"} {
		t.Run(from, func(t *testing.T) {
			client, project := freshCheckout(t, "clients/typescript"), t.TempDir()
			if from == "package" {
				run(t, client, nil, npm, "pack")
				client = onlyMatch(t, client, "*.tgz")
			}
			run(t, project, nil, npm, "install", "--prefix", project, "--no-audit", "--no-fund", client, "kysely@0.28")
			if output := run(t, project, nil, "node", "--input-type=module", "-e", program, f.gateway); output != "folders RawNode\n" {
				t.Errorf("the program printed %q", output)
			}
		})
	}
}

func TestPythonInstalls(t *testing.T) {
	const program = `
import importlib.resources, importlib.util, sys
from shingle_client import Shingle
assert not importlib.util.find_spec("sqlalchemy") and not importlib.util.find_spec("django")
assert importlib.resources.files("shingle_client").joinpath("py.typed").is_file()
print(Shingle(sys.argv[1], token="ask").filter(principal='User::"9007199254740992"', action='Action::"open"').table)`
	builder, f := python(t), startFixture(t, "postgres")
	for _, from := range []string{"path", "package"} {
		t.Run(from, func(t *testing.T) {
			client, project := freshCheckout(t, "clients/python"), t.TempDir()
			if from == "package" {
				run(t, client, nil, builder, "-m", "build", "--no-isolation")
				client = onlyMatch(t, client, "dist/*.whl")
			}
			run(t, project, nil, builder, "-m", "venv", "--without-pip", "env")
			python := filepath.Join(project, "env", "bin", "python")
			run(t, project, nil, builder, "-m", "pip", "--python", python, "install", "--no-compile", client)
			if output := run(t, project, nil, python, "-c", program, f.gateway); output != "folders\n" {
				t.Errorf("the program printed %q", output)
			}
		})
	}
}

func onlyMatch(t *testing.T, folder, pattern string) string {
	found, err := filepath.Glob(filepath.Join(folder, pattern))
	if err != nil || len(found) != 1 {
		t.Fatalf("%s matches %q: %v", pattern, found, err)
	}
	return found[0]
}
