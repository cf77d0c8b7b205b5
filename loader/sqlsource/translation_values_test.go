package sqlsource_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// withTypos adds copies of the cells in which a character is dropped, added or replaced by one from another cell.
func withTypos(t *testing.T, cells []string) []string {
	random, all := rand.New(rand.NewPCG(1, 2)), slices.Clone(cells) //nolint:gosec // Cases must repeat.
	for range gen.Seeds(t, 60) {
		cell, other := cells[random.IntN(len(cells))], []rune(strings.Join(cells, ""))
		at := random.IntN(len(cell))
		all = append(all, strings.ToValidUTF8(cell[:at]+string(other[random.IntN(len(other))])[:random.IntN(2)]+cell[at+random.IntN(2):], ""))
	}
	return all
}

// agreeOnValues checks that SQL reads each cell as the very value that the loader reads.
func (s *sample) agreeOnValues(t *testing.T) {
	t.Helper()
	var values []string
	for _, id := range s.ids {
		found, _ := s.from.Load(t.Context(), []types.EntityUID{uid("Doc", string(id))})
		for _, entity := range found {
			switch value, _ := entity.Attributes.Get("v"); value := value.(type) {
			case types.Datetime: // A policy's own years have four digits.
				values = append(values, fmt.Sprintf(`datetime("1970-01-01").offset(duration("%dms"))`, value.Milliseconds()))
			case types.Decimal, types.Duration, types.IPAddr:
				values = append(values, string(value.MarshalCedar()))
			}
		}
	}
	slices.Sort(values)
	if allowed := s.agreeOn(t, permitWhen+"{ ["+strings.Join(slices.Compact(values), ", ")+"].contains(resource.v) };"); allowed < 3 {
		t.Errorf("only %d rows hold a value", allowed)
	}
}

func TestAddresses(t *testing.T) {
	cells := withTypos(t, words(`10.1.2.3 10.1.2.3/32 10.1.2.3/8 10.0.0.0/7 10.0.0.0/15 10.1.2.2/31 10.1.2.0/31 11.0.0.0 0.0.0.0/0 127.0.0.1 127.0.0.1/7 224.0.0.0/4 224.0.0.0/3 239.255.255.255
		:: ::/0 ::1 ::1/127 0:0:0:0:0:0:0:1 ff00::/8 FF02::1 ff00::/7 a01:203:: 2001:db8::/33 2001:DB8:8000::1 1:2:3:4:5:6:7:: ::2:3:4:5:6:7:8 1::2:3:4:5:6:7:8 1::2::3:4:5:6 ::: :1:2:3:4:5:6:7
		::ffff:7f00:1 ::ffff:127.0.0.1 ::1:2 fe80::1%eth0 12345:: 010.1.2.3 10.1.2 10.1.2.3.4 10.1.2.256 10.1.2.3/33 10.1.2.3/08 10.1.2.3/ ::1/129 10.1.2.3\n \x2010.1.2.3 10.1.2.3\x00 １0.1.2.3 x \"]`))
	columns := map[string][]string{"postgres": {"inet", "text"}, "mysql": {"varchar(60)"}, "sqlite": {"text"}}
	onColumns(t, columns, func(t *testing.T, db *testenv.Database, column string) {
		s := newSample(t, db, column, "{ v: ipaddr }", inV, cells)
		s.agreeOnValues(t)
		s.agree(t, "resource.v.isIpv4()", "resource.v.isIpv6() && !resource.v.isMulticast()", "resource.v.isLoopback() || resource.v.isMulticast()",
			`resource.v.isInRange(ip("10.9.9.9/8"))`, `ip("10.1.2.3").isInRange(resource.v) || ip("2001:db8:7fff::/48").isInRange(resource.v)`)
	})
	newSample(t, databases.New(t, "mysql"), "inet6", "{ v: ipaddr }", inV, cells).agree(t, "resource.v.isLoopback()")
}

func TestDurations(t *testing.T) {
	texts := withTypos(t, words(`1h 90m 1d2h3m4s5ms -1d2h3m4s5ms 0ms -0s 1m1ms 1ms1m 1s1s 1h1d 00000000000000000000000001d 9223372036854775807ms 9223372036854775808ms -9223372036854775808ms
		106751991167d7h12m55s807ms 106751991167d7h12m55s808ms 99999999999999999999d 1 - d -d 1H 1x 1.5h +1h 1h\n 1h\x00 1e3s 1mss`))
	clocks := words(`01:00:00 -01:00:00 26:03:04.005 -26:03:04.0059 00:00:00.0009 -00:00:00.0019 838:59:59 1\x20day\x20-00:00:00.0005 1\x20mon 1\x20year 1\x20year\x20-12\x20mons 2000000000\x20days`)
	columns := map[string][]string{"postgres": {"interval", "text"}, "mysql": {"time(6)", "varchar(60)"}, "sqlite": {"text"}}
	onColumns(t, columns, func(t *testing.T, db *testenv.Database, column string) {
		cells := texts
		if column == "interval" || column == "time(6)" {
			cells = clocks
		}
		s := newSample(t, db, column, "{ v: duration }", inV, cells)
		s.agreeOnValues(t)
		s.agree(t, `resource.v <= duration("1h")`, "resource.v.toDays() == -1 && resource.v.toHours() == -26 && resource.v.toMinutes() == -1563",
			"resource.v.toSeconds() * 1000 == resource.v.toMilliseconds()")
	})
}

func TestDecimals(t *testing.T) {
	cells := withTypos(t, words(`1.5 -1.5 0.0001 -0.0 1.00001 1 1. .5 +1.5 1e2 0.1 0.3 4.35 0000000000000000000000001.5 922337203685477.5807 922337203685477.5808 -922337203685477.5808 922337203685478
		4294967296.0001 549755813888.0001 99999999999.9999 600000000000000.25 600000000000000.75 -600000000000000.25 70368744177664.125 0.30000000000000004 1e-300 1e999 1.5\n 1.5\x00 x`))
	columns := map[string][]string{"postgres": {"text", "bigint"}, "mysql": {"varchar(60)"}, "sqlite": {"text", "decimal", "blob"}}
	onColumns(t, columns, func(t *testing.T, db *testenv.Database, column string) {
		s := newSample(t, db, column, "{ v: decimal }", inV, append([]string{"2", "-2"}, cells...))
		s.agreeOnValues(t)
		s.agree(t, `resource.v.lessThan(decimal("1.5"))`)
	})
}

func TestDatetimes(t *testing.T) {
	cells := words(`2026-03-01 2026-03-01T23:30:00Z 2026-03-01T23:30:00.123Z 2026-03-01T23:30:00+0545 2026-03-01T23:30:00.123-0100 2026-03-01T23:30:00.12+0100 2026-03-01\x2023:30
		2026-03-01\x2023:30:00 2026-03-01\x2023:30:00.9999 2026-03-01\x20\x209:30:00,5 2026-03-01T23:30:00+05:45 2026-03-01\x2023:30:00-24 2026-03-01\x2023:30:00+01:60 2026-03-01\x2023:30:00+0100
		2026-03-01\x2023:30:00.5\x20+0100\x20CET 2026-03-01\x2023:30:00\x20+0100\x20UTC 2026-03-01\x2023:30:00\x20-0300\x20-03 2026-03-01\x2023:30:00\x20+0200\x20CEST
		2026-03-01\x2023:30:00T+0100\x20GMT+1 1969-12-31\x2023:59:59.9995 1900-02-29 2000-02-29 2024-02-29 2026-02-29 2026-04-31 2026-08-31 2026-13-01 0000-00-00 0001-01-01 9999-12-31\x2023:59:59
		2026-03-01\x2024:00:00 2026-03-01\x2023:59:60 +000012026-03-01 -000000004-02-29T00:00:00Z +292278994-08-17T07:12:55.807Z +292278994-08-17T07:12:55.808Z -292275055-05-17T16:47:04.192Z
		-292275055-05-17T16:47:04.191Z 1772407800 2461100.5 infinity now\x20x 2026-03-01\x00`)
	columns := map[string][]string{"postgres": {"timestamptz"}, "mysql": {"datetime(6)", "timestamp(6) NULL"}, "sqlite": {"datetime"}}
	onColumns(t, columns, func(t *testing.T, db *testenv.Database, column string) {
		s := newSample(t, db, column, "{ v: datetime }", inV, withTypos(t, cells))
		s.agreeOnValues(t)
		s.agree(t, `resource.v.toDate() == datetime("2026-03-01") || resource.v.toDate() == datetime("1969-12-31")`, `resource.v.toTime() >= duration("23h30m")`,
			`resource.v.offset(duration("106751970654d")) > datetime("2026-01-01")`, `datetime("2026-03-02").durationSince(resource.v).toHours() < 1`)
	})
}

func TestAFilterReadsATimestampInAnyTimeZone(t *testing.T) {
	s := newSample(t, databases.New(t, "mysql"), "timestamp NULL", "{ v: datetime }", inV, nil)
	s.db.Exec(t, `SET time_zone = '+00:00'; INSERT INTO docs VALUES (1, '2026-03-01 00:00:00'), (2, '2026-03-01 05:00:00')`)
	e := newEngine(t, parse(t, s.declared, permitWhen+`{ resource.v == datetime("2026-03-01") };`), s.from)
	filter := must(e.Filter(t.Context(), s.query, engine.FilterOptions{}))(t)
	session := newSession(t, s.db)
	defer discard(session)
	must(session.ExecContext(t.Context(), "SET time_zone = '-05:00'"))(t)
	if ids := must(selectIDs(t, session, "SELECT id FROM docs WHERE "+filter.SQL, filter.Args))(t); fmt.Sprint(ids) != "[1]" {
		t.Errorf("the filter gives %q", ids)
	}
}

func TestBadMembersOfArrays(t *testing.T) {
	db := databases.New(t, "postgres")
	newSample(t, db, "text[]", "{ v: Set<Mode> }", inV, []string{"{a}", "{b,NULL}", "{a,c}", "{{a},{b}}", "{}"}).agree(t, `resource.v.contains(Mode::"a")`)
	newSample(t, db, "inet[]", "{ v: Set<ipaddr> }", inV, []string{"{::1}", "{10.0.0.1}", "{::1,::ffff:1.2.3.4}"}).agree(t, `resource.v.contains(ip("::1"))`)
	newSample(t, db, "jsonb[]", "{ v: Set<{ a: Long }> }", inV, []string{`{"{\"a\":1}"}`, `{"{\"a\":2}",NULL}`, `{"{\"a\":1}","{}"}`}).agree(t, "resource.v.contains({ a: 1 })")
}

func TestTagsThatAreSets(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE grants (doc int, role varchar(9), who varchar(9)); INSERT INTO grants VALUES (1, 'editor', 'a'), (1, 'viewer', 'c'), (2, 'viewer', 'a'),
			(2, 'Editor', 'a'), (3, 'editor', NULL), (4, 'editor', 'a'), (4, 'editor', 'c'), (5, 'editor', 'a'), (5, 'editor', 'b'), (6, 'editor', 'b')`)
		s := newSample(t, db, "varchar(9)", "{ v: String } tags Set<Mode>", inV+", tags: {table: grants, from: doc, key: role, member: who}",
			[]string{"viewer", "viewer", "editor", "viewer", "editor", "x"})
		const editors = `resource.hasTag("editor") && resource.getTag("editor")`
		s.agree(t, `resource.hasTag("editor")`, editors+`.contains(Mode::"a")`, editors+` == [Mode::"a"]`, editors+`.containsAll([Mode::"a", Mode::"b"])`,
			`resource.hasTag(resource.v) && Mode::"a" in resource.getTag(resource.v)`)
	})
}
