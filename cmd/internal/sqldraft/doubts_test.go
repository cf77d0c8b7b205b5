package sqldraft_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

const teamTables = `CREATE TABLE users (id int PRIMARY KEY, email varchar(99) UNIQUE); CREATE TABLE teams (id int PRIMARY KEY); INSERT INTO users VALUES (1, 'a'); INSERT INTO teams VALUES (1);`

const (
	admins  = `entity User; entity Team { admins: Set<User> };`
	members = `entity Team; entity User in Team;`
)

// Each case has the tables above too. A wanted line that starts with # is a suggestion, and every other is mapped.
var lineCases = map[string]struct {
	tables, schema string
	want           []string
}{
	"a role of which nothing is known": {
		`CREATE TABLE memberships (team_id int, user_id int, role text, expires_at timestamp, revoked_at timestamp)`, admins,
		[]string{"# UNRESOLVED admins: it is not known which role means admin",
			`# admins: { table: memberships, from: team_id, value: user_id, where: "role = 'admin' AND revoked_at IS NULL", until: expires_at }`},
	},
	"a role that a CHECK spells": {
		`CREATE TABLE memberships (team_id int, user_id int, role varchar(20) CHECK (role IN ('Administrator', 'Member')))`, admins,
		[]string{`admins: { table: memberships, from: team_id, value: user_id, where: "role = 'Administrator'" }`},
	},
	"a role that is a number": {
		`CREATE TABLE memberships (team_id int, user_id int, role int); INSERT INTO memberships VALUES (1, 1, 2)`, admins,
		[]string{`# UNRESOLVED admins: it is not known which role means admin (it has "2")`},
	},
	"a role that is a flag": {
		`CREATE TABLE team_user (team_id int, user_id int, is_admin boolean)`, admins,
		[]string{`admins: { table: team_user, from: team_id, value: user_id, where: "is_admin IS TRUE" }`},
	},
	"a role in a table of roles": {
		`CREATE TABLE roles (id int PRIMARY KEY, name text); CREATE TABLE memberships (team_id int, user_id int, role_id int); INSERT INTO roles VALUES (1, 'admin')`, admins,
		[]string{`admins: { table: memberships, from: team_id, value: user_id, join: [{ table: roles, match: { id: memberships.role_id }, where: "name = 'admin'" }] }`},
	},
	"roles beneath a membership": {
		`CREATE TABLE seats (id int PRIMARY KEY, team_id int, user_id int); CREATE TABLE seat_roles (seat_id int, role text); INSERT INTO seat_roles VALUES (1, 'admin')`, admins,
		[]string{`admins: { table: seats, from: team_id, value: user_id, join: [{ table: seat_roles, match: { seat_id: seats.id }, where: "role = 'admin'" }] }`},
	},
	"role names two joins away": {
		`CREATE TABLE roles (id int PRIMARY KEY, name text); CREATE TABLE members (id int PRIMARY KEY, team_id int, user_id int);
		CREATE TABLE member_roles (member_id int, role_id int); INSERT INTO roles VALUES (1, 'Admin')`, admins,
		[]string{`admins: { table: members, from: team_id, value: user_id, join: [{ table: member_roles, match: { member_id: members.id } }, ` +
			`{ table: roles, match: { id: member_roles.role_id }, where: "name = 'Admin'" }] }`},
	},
	"members without roles are no admins": {`CREATE TABLE memberships (team_id int, user_id int)`, admins, []string{"# UNRESOLVED admins"}},
	"invited admins": {
		`CREATE TABLE invitations (team_id int, user_id int, role text); INSERT INTO invitations VALUES (1, 1, 'admin')`, admins, []string{"# UNRESOLVED admins"},
	},
	"invitations are no memberships": {`CREATE TABLE invitations (team_id int, user_id int)`, members, []string{"# UNRESOLVED parents of type Team"}},
	"a link with a name of its own": {
		`CREATE TABLE postings (team_id int, user_id int)`, members, []string{"- { type: Team, table: postings, from: user_id, value: team_id }"},
	},
	"a role that is no membership": {
		`CREATE TABLE memberships (team_id int, user_id int, role text); INSERT INTO memberships VALUES (1, 1, 'banned'), (1, 2, 'member')`, members,
		[]string{"# UNRESOLVED parents of type Team: not every role may count (it has banned, member)"},
	},
	"an unknown status": {
		`CREATE TABLE memberships (team_id int, user_id int, status int)`, members, []string{"# UNRESOLVED parents of type Team: it is not known which values of status count"},
	},
	"an unknown flag": {
		`CREATE TABLE memberships (team_id int, user_id int, on_hold boolean)`, members, []string{"# UNRESOLVED parents of type Team: on_hold may say which rows count"},
	},
	"an expiry in seconds": {
		`CREATE TABLE memberships (team_id int, user_id int, expires_at bigint)`, members, []string{"# UNRESOLVED parents of type Team: expires_at seems to limit"},
	},
	"an invitation's token": {
		`CREATE TABLE memberships (team_id int, user_id int, invite_token text)`, members, []string{"# UNRESOLVED parents of type Team: invite_token may say which rows count"},
	},
	"a role within one team": {
		`CREATE TABLE roles (id int PRIMARY KEY); CREATE TABLE user_roles (user_id int NOT NULL, role_id int NOT NULL, team_id int)`, `entity Role; entity User in Role;`,
		[]string{"# UNRESOLVED parents of type Role: a row may count only for its team_id"},
	},
	"a role that is itself for one thing": {
		`CREATE TABLE roles (id int PRIMARY KEY, name text, resource_type text, resource_id int); CREATE TABLE users_roles (user_id int, role_id int)`,
		`entity User { roles: Set<String> };`, []string{"# UNRESOLVED roles: a row of roles may count only for its resource_id"},
	},
	"a role within a team, where all may be NULL": {
		`CREATE TABLE roles (id int PRIMARY KEY); CREATE TABLE user_roles (user_id int, role_id int, team_id int)`, `entity Role; entity User in Role;`,
		[]string{"# UNRESOLVED parents of type Role: a row may count only for its team_id"},
	},
	"a grant that denies": {
		`CREATE TABLE grants (team_id int, user_id int, role text, effect text); INSERT INTO grants VALUES (1, 1, 'admin', 'deny')`, admins,
		[]string{"# UNRESOLVED admins: not every effect may count (it has deny)"},
	},
	"a flag for the invited": {
		`CREATE TABLE memberships (team_id int, user_id int, invited boolean)`, members, []string{"# UNRESOLVED parents of type Team: invited may say"},
	},
	"a deletion that is a letter": {
		`CREATE TABLE memberships (team_id int, user_id int, deleted char(1))`, members, []string{"# UNRESOLVED parents of type Team: deleted may say"},
	},
	"one role is no set": {`CREATE TABLE docs (id int PRIMARY KEY, role text)`, `entity Doc { roles: Set<String> };`, []string{"# UNRESOLVED roles"}},
	"a log of views": {
		`CREATE TABLE team_views (team_id int, user_id int)`, `entity User; entity Team { viewers: Set<User> };`, []string{"# UNRESOLVED viewers"},
	},
	"the time of a ban is not its end": {
		`CREATE TABLE team_bans (team_id int, user_id int, banned_at timestamp, revoked_at timestamp)`, `entity User; entity Team { banned: Set<User> };`,
		[]string{`banned: { table: team_bans, from: team_id, value: user_id, where: "revoked_at IS NULL" }`},
	},
	"a ban with a status": {
		`CREATE TABLE team_bans (team_id int, user_id int, status text); INSERT INTO team_bans VALUES (1, 1, 'active'), (1, 2, 'suspended')`,
		`entity User; entity Team { banned: Set<User> };`, []string{"# UNRESOLVED banned"},
	},
	"the direction of a block": {
		`CREATE TABLE blocks (blocker_id int REFERENCES users (id), blocked_id int REFERENCES users (id))`, `entity User { blocked: Set<User>, blockedBy: Set<User> };`,
		[]string{"blocked: { table: blocks, from: blocker_id, value: blocked_id }", "blockedBy: { table: blocks, from: blocked_id, value: blocker_id }"},
	},
	"a closure table": {
		`CREATE TABLE team_hierarchies (ancestor_id int, descendant_id int, generations int)`, `entity Team in Team;`,
		[]string{`- { type: Team, table: team_hierarchies, from: descendant_id, value: ancestor_id, where: "ancestor_id <> descendant_id" }`},
	},
	"a polymorphic owner with no rows": {
		`CREATE TABLE docs (id int PRIMARY KEY, owner_type text, owner_id int)`, `entity User; entity Doc { owner: User };`,
		[]string{"# UNRESOLVED owner: no row shows how owner_type spells User", `# owner: { column: owner_id, where: "owner_type = 'User'" }`},
	},
	"a key to another column": {
		`CREATE TABLE docs (id int PRIMARY KEY, owner varchar(99) REFERENCES users (email))`, `entity User; entity Doc { owner: User };`, []string{"# UNRESOLVED owner"},
	},
	"a key to another type": {
		`CREATE TABLE docs (id int PRIMARY KEY, owner_id int REFERENCES teams (id))`, `entity User; entity Doc { owner: User };`, []string{"# UNRESOLVED owner"},
	},
	"the last editor is not the owner": {
		`CREATE TABLE docs (id int PRIMARY KEY, updated_by int REFERENCES users (id))`, `entity User; entity Doc { owner: User };`,
		[]string{"# UNRESOLVED owner", "# owner: updated_by"},
	},
	"a type with no table": {
		`CREATE TABLE docs (id int PRIMARY KEY, owner_id text); CREATE TABLE doc_readers (doc_id int, sub text)`, `entity Visitor; entity Doc { owner: Visitor, readers: Set<Visitor> };`,
		[]string{"owner: owner_id", "readers: { table: doc_readers, from: doc_id, value: sub }"},
	},
	"a time in the future": {
		`CREATE TABLE docs (id int PRIMARY KEY, published_at timestamp); INSERT INTO docs VALUES (1, '2137-01-01')`, `entity Doc { published: Bool };`,
		[]string{"# UNRESOLVED published: some rows have published_at in the future"},
	},
	"a deletion that policies read": {
		`CREATE TABLE docs (id int PRIMARY KEY, deleted_at timestamp, expires_at timestamp)`, `entity Doc { deleted: Bool, expired: Bool };`,
		[]string{"id: id\nattrs:", `deleted: { expr: "deleted_at IS NOT NULL" }`, "# UNRESOLVED expired: it depends on the clock"},
	},
	"one kind of parent is not enough": {
		`CREATE TABLE team_user (team_id int, user_id int)`, `entity Team, Site; entity User in [Team, Site];`,
		[]string{"# UNRESOLVED parents of type Site", "# parents:"},
	},
	"Prisma without foreign keys": {
		`CREATE TABLE "_TeamToUser" ("A" int, "B" int)`, members, []string{"- { type: Team, table: _TeamToUser, from: B, value: A }"},
	},
	"keys with a tenant": {
		`CREATE TABLE docs (tenant int, id int, PRIMARY KEY (tenant, id)); CREATE TABLE pages (tenant int, id int UNIQUE, PRIMARY KEY (tenant, id));
		CREATE TABLE accounts (tenant int, id int, PRIMARY KEY (tenant, id)); CREATE TABLE note_docs (note_id int, doc_id int); CREATE TABLE drafts (id int, title text);
		CREATE TABLE notes (id int PRIMARY KEY, tenant int, doc_id int, page_id int, owner_id int, source_tenant int, source_id int, draft_id int,
			FOREIGN KEY (tenant, page_id) REFERENCES pages (tenant, id), FOREIGN KEY (tenant, owner_id) REFERENCES accounts (tenant, id))`,
		`entity Login, Tenant, Doc, Page; entity Draft { title: String };
		entity Note { doc: Doc, docs: Set<Doc>, page: Page, owner: Login, source: Doc, tenant: Tenant, draft: Draft };`,
		[]string{"doc: [tenant, doc_id]", "page: page_id", "owner: [tenant, owner_id]", "source: [source_tenant, source_id]", "tenant: tenant", "# UNRESOLVED docs",
			"# UNRESOLVED Draft: no unique index covers id of drafts alone", "# UNRESOLVED draft: the ids of Draft are not settled"},
	},
	"names that need quotes": {
		`CREATE TABLE docs (id int PRIMARY KEY, status text); INSERT INTO docs VALUES (1, 'open'), (2, 'it''s ${HOME}` + "\n\u2028" + `x: y')`, `entity Doc { open: Bool };`,
		[]string{`open: { expr: "coalesce(status = 'open', false)" } # CHECK: false for every other status (it has "it's $${HOME}\n\u2028x: y", open)`},
	},
}

var indentation = regexp.MustCompile(`\n +`)

func TestDraftsMapOnlyWhatIsBeyondDoubt(t *testing.T) {
	for name, c := range lineCases {
		for _, kind := range testenv.DatabaseKinds {
			if kind != "sqlite" && !strings.Contains(c.tables, "CHECK") && !strings.Contains(c.tables, "FOREIGN") && testing.Short() {
				continue // Only the catalogue's constraints are read differently.
			}
			t.Run(name+"/"+kind, func(t *testing.T) {
				db := databases.New(t, kind)
				db.Exec(t, translate(kind, teamTables+c.tables))
				draft := draftOf(t, db, c.schema)
				decodeMapping(t, draft)
				for _, want := range c.want {
					if !strings.Contains(indentation.ReplaceAllString(draft, "\n"), "\n"+want) {
						t.Errorf("no line starts with %s in:%s", want, draft)
					}
				}
			})
		}
	}
}
