package sqlfilter

import (
	"fmt"
	"strings"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// SQLite has no types for times, decimals and addresses, and no regular expressions. So these queries parse a value step by step,
// by the rules of sqlvalue.Read. Each is a format for the value's SQL, and gives no row if the loader would refuse the value.

var sqliteParsers = map[schema.Kind]string{schema.Decimal: sqliteDecimal, schema.Duration: sqliteDuration, schema.Datetime: sqliteDatetime}

// numberOnSQLite runs a parser whose result is a column n.
func (t *translator) numberOnSQLite(parser, input string, kind schema.Kind, next continuation) string {
	return t.inResult(fmt.Sprintf(parser, input), func(alias string) string { return next(value{kind: kind, number: alias + ".n"}) })
}

// inResult returns the condition under which next holds of a parser's result.
func (t *translator) inResult(query string, next func(alias string) string) string {
	return t.existsIn("("+query+apart+")", next)
}

// apart ends a step. It keeps SQLite from copying the step's expressions into each place that uses them.
const apart = " LIMIT 2 OFFSET 0"

// parser puts a query on one line. In it, # stands for a digit, and ; ends a step.
func parser(query string) string {
	return strings.NewReplacer("#", "[0-9]", ";", apart).Replace(strings.Join(strings.Fields(query), " "))
}

// Most functions stop at a NUL, so a text that holds one is dropped first.
const sqliteInput = `WITH input(t) AS (SELECT %[1]s WHERE instr(%[1]s, char(0)) = 0;)`

var sqliteDecimal = parser(sqliteInput + `
	SELECT (replace(t, '.', '') || substr('000', length(t) - instr(t, '.'))) + 0 AS n FROM input
	WHERE (t GLOB '#*.#*' OR t GLOB '-#*.#*') AND substr(t, 2) NOT GLOB '*[^0-9.]*' AND t NOT GLOB '*.*.*' AND t NOT GLOB '*.#####*'`)

// sqliteNumericDecimal reads an integer or a float. The loader takes a float's shortest digits, so this looks for the fewest places
// that give the same float. Below 2^32 only one number with four places can; above, a tie goes to the even digit.
var sqliteNumericDecimal = parser(`WITH input(x) AS (SELECT %[1]s;),
	parts(x, whole, rest) AS (SELECT x, CAST(x AS INTEGER), x - CAST(x AS INTEGER) FROM input WHERE typeof(x) IN ('integer', 'real');),
	places(scale) AS (VALUES (1), (10), (100), (1000), (10000)),
	tries(x, whole, scale, digits) AS (SELECT x, whole, scale,
		CAST(round(rest * scale * iif(CAST(rest * scale AS INTEGER) & 1, 1, 0.999999999999)) AS INTEGER) FROM parts, places),
	fits(n) AS (SELECT whole * 10000 + digits * (10000 / scale) FROM tries
		WHERE x = iif(x BETWEEN -4294967296 AND 4294967296, (whole * scale + digits) * 1.0 / scale, whole + digits * 1.0 / scale) ORDER BY scale LIMIT 1)
	SELECT n FROM fits`)

// In sqliteDuration, x stands for ms. A text in arithmetic counts as the number that it starts with.
var sqliteDuration = parser(strings.Replace(sqliteInput, "WITH", "WITH RECURSIVE", 1) + `,
	body(sign, r) AS (SELECT iif(t GLOB '-*', '-', ''), replace(substr(t, 1 + (t GLOB '-*')), 'ms', 'x') FROM input WHERE t NOT GLOB '*x*';),
	sums(sign, r, n) AS (
		SELECT sign, r, 0 FROM body WHERE r GLOB '#*[^0-9]' AND r NOT GLOB '*[^0-9dhmsx]*' AND r NOT GLOB '*[^0-9][^0-9]*'
			AND r NOT GLOB '*[dhmsx]*d*' AND r NOT GLOB '*[hmsx]*h*' AND r NOT GLOB '*[msx]*m*' AND r NOT GLOB '*[sx]*s*' AND r NOT GLOB '*x*x*'
		UNION ALL SELECT sign, substr(ltrim(r, '0123456789'), 2), n + (sign || r) * CASE substr(ltrim(r, '0123456789'), 1, 1)
			WHEN 'd' THEN 86400000 WHEN 'h' THEN 3600000 WHEN 'm' THEN 60000 WHEN 's' THEN 1000 ELSE 1 END FROM sums WHERE r <> '')
	SELECT n FROM sums WHERE r = ''`)

// sqliteAddress writes out the zeros that :: stands for, and then checks each group.
var sqliteAddress = parser(sqliteInput + `,
	parts(host, v6, bits) AS (SELECT substr(t, 1, instr(t || '/', '/') - 1), instr(t, ':') > 0,
		iif(instr(t, '/'), substr(t, instr(t, '/') + 1), iif(instr(t, ':'), '128', '32'))
		FROM input WHERE t NOT GLOB '*[^0-9a-fA-F:./]*' AND t NOT GLOB '*::*::*' AND NOT (instr(t, ':') AND instr(t, '.'));),
	gaps(host, v6, bits, leads, ends, colons) AS (SELECT *, host GLOB '::*', host GLOB '*::', length(host) - length(replace(host, ':', '')) FROM parts;),
	lists(v6, bits, list) AS (SELECT v6, bits, replace(host, '::', substr(':0:0:0:0:0:0:0:0:', 1 + leads, 17 - 2 * colons + leads + ends))
		FROM gaps WHERE colons - leads - ends < 8;),
	found(v6, bits, hex) AS (SELECT v6, bits, (SELECT group_concat(CASE
		WHEN v6 AND length(value) BETWEEN 1 AND 4 THEN upper(substr('000' || value, -4))
		WHEN NOT v6 AND value = CAST(CAST(value AS INTEGER) AS TEXT) AND value + 0 < 256 THEN printf('%%02X', value)
		ELSE 'x' END, '') FROM json_each('["' || replace(list, iif(v6, ':', '.'), '","') || '"]')) FROM lists;)
	SELECT hex, bits + 0 AS bits FROM found
	WHERE length(hex) = iif(v6, 32, 8) AND hex NOT GLOB '*x*' AND bits = CAST(CAST(bits AS INTEGER) AS TEXT) AND bits + 0 <= iif(v6, 128, 32)`)

// sqliteDatetime takes Cedar's forms, and Go's reading of the layouts in sqlvalue, as written and with the first T as a space.
// It counts days itself, in years that start in March, since SQLite's own functions take 31 February and round milliseconds.
var sqliteDatetime = parser(sqliteInput + `,
	dates(year, md, rest) AS (SELECT substr(t, 1, w), substr(t, w + 1, 6), substr(t, w + 7) FROM (SELECT t, iif(t GLOB '[+-]*', 10, 4) AS w FROM input)
		WHERE t GLOB '####-##-##*' OR t GLOB '[+-]#########-##-##*';),
	forms(year, md, rest, f) AS (SELECT year, md, rest, iif(spaced, substr(rest, 1, instr(rest, 'T') - 1) || ' ' || substr(rest, instr(rest, 'T') + 1), iif(rest = '', ' 00:00', rest))
		FROM dates, (SELECT 0 AS spaced UNION ALL SELECT 1) WHERE instr(rest, 'T') >= spaced;),
	clocks(year, md, rest, clock) AS (SELECT year, md, rest, iif(ltrim(f) GLOB '#:*', '0', '') || ltrim(f) || iif(f GLOB '*:*:*', '', ':00')
		FROM forms WHERE f GLOB ' *';),
	tails(year, md, rest, clock, tail, zone) AS (SELECT *, substr(clock, 9),
		iif(substr(clock, 9) GLOB '[.,]#*', ltrim(substr(clock, 10), '0123456789'), substr(clock, 9))
		FROM clocks WHERE clock GLOB '##:[0-5]#:[0-5]#*' AND clock < '24';),
	fields AS (SELECT *, year + 0 AS y, substr(md, 2, 2) + 0 AS m, substr(md, 5) + 0 AS d, ltrim(substr(ltrim(zone), 6)) AS name,
		substr(ltrim(zone), 2, 2) + 0 AS zh, substr(replace(ltrim(zone), ':', ''), 4, 2) + 0 AS zm,
		substr(substr(tail, 2, max(length(tail) - length(zone) - 1, 0)) || '000', 1, 3) + 0 AS millis FROM tails;),
	valid AS (SELECT *, y + 1000000000 - (m < 3) AS march FROM fields WHERE m BETWEEN 1 AND 12
		AND d BETWEEN 1 AND iif(m = 2, 28 + (y & 3 = 0 AND (y / 100 * 100 <> y OR y / 400 * 400 = y)), 30 + ((m + m / 8) & 1))
		AND (rest = '' OR rest GLOB 'T##:##:##*' AND (tail = zone OR tail GLOB '.###[Z+-]*') AND (zone = 'Z' OR zone GLOB '[+-]##[0-5]#' AND zh < 24)
			OR length(year) = 4 AND zh <= 24 AND zm <= 60 AND (zone IN ('', 'Z') OR zone GLOB '[+-]##' OR zone GLOB '[+-]##:##'
				OR zone GLOB ' *' AND ltrim(zone) GLOB '[+-]#### *' AND (name GLOB '[A-Z][A-Z][A-Z]' OR name IN ('WITA', 'ChST', 'MeST')
					OR length(name) IN (4, 5) AND name GLOB '*T' AND name NOT GLOB '*[^A-Z]*' AND substr(name, 1, 3) NOT IN ('UTC', 'GMT')
					OR (name GLOB '[+-]##*' AND substr(name, 2) NOT GLOB '*[^0-9]*' AND substr(name, 2) + 0 < 24)
					OR (name GLOB 'GMT[+-]#*' AND substr(name, 5) NOT GLOB '*[^0-9]*' AND substr(name, 5) + 0 < 24))));),
	times(n) AS (SELECT ((365 * march + march / 4 - march / 100 + march / 400 + (153 * iif(m < 3, m + 9, m - 3) + 2) / 5 + d - 365243219469) * 86400
		+ substr(clock, 1, 2) * 3600 + substr(clock, 4, 2) * 60 + substr(clock, 7, 2)
		- iif(name = 'UTC', 0, iif(ltrim(zone) GLOB '-*', -60, 60) * (zh * 60 + zm))) * 1000 + millis FROM valid;)
	SELECT n FROM times WHERE n >= -9223372036768375808`)
