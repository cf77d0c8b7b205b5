package sqlfilter

import (
	"fmt"
	"net/netip"
	"strconv"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// address is an ipaddr in SQL. On Postgres it is an inet. Elsewhere it is 8 or 32 hex digits in upper case, and the length of the prefix.
type address struct{ sql, bits string }

// rangesOf gives, for each test of an address, the ranges in which it is true.
var rangesOf = map[types.String][]string{
	"isIpv4":      {"0.0.0.0/0"},
	"isIpv6":      {"::/0"},
	"isLoopback":  {"127.0.0.0/8", "::1/128"},
	"isMulticast": {"224.0.0.0/4", "ff00::/8"},
}

func isAddressTest(name types.String) bool { return name == "isInRange" || rangesOf[name] != nil }

func (t *translator) testAddress(name types.String, a, b value) string {
	if name == "isInRange" {
		return t.isInRange(a, b)
	}
	var parts []string
	for _, network := range rangesOf[name] {
		parts = append(parts, t.isInRange(a, known(types.IPAddr(netip.MustParsePrefix(network)))))
	}
	return or(parts...)
}

func (t *translator) isInRange(inner, outer value) string {
	network, isKnown := outer.literal.(types.IPAddr)
	if ip, both := inner.literal.(types.IPAddr); both && isKnown {
		return truth(network.Contains(ip))
	}
	a := t.addressOf(inner)
	if t.d == sqldialect.Postgres {
		return a.sql + " <<= " + t.addressOf(outer).sql
	}
	if isKnown {
		first := network.Prefix().Masked().Addr().AsSlice()
		last := network.Addr().AsSlice()
		for bit := network.Prefix().Bits(); bit < 8*len(last); bit++ {
			last[bit/8] |= 0x80 >> (bit % 8)
		}
		return and(fmt.Sprintf("LENGTH(%s) = %d", a.sql, 2*len(first)), a.bits+" >= "+t.args.Add(int64(network.Prefix().Bits())),
			fmt.Sprintf("%s BETWEEN %s AND %s", a.sql, t.args.Add(fmt.Sprintf("%X", first)), t.args.Add(fmt.Sprintf("%X", last))))
	}
	// The prefix is some whole digits, and the high bits of the next.
	b := t.addressOf(outer)
	whole := func(a address) string { return fmt.Sprintf("SUBSTR(%s, 1, %s >> 2)", a.sql, b.bits) }
	rest := func(a address) string {
		return fmt.Sprintf("((INSTR('0123456789ABCDEF', SUBSTR(%s, (%s >> 2) + 1, 1)) - 1) >> (4 - (%[2]s & 3)))", a.sql, b.bits)
	}
	if t.d == sqldialect.MySQL { // Its bit operations are unsigned, and fail the statement below zero.
		rest = func(a address) string {
			return fmt.Sprintf("(CONV(CONCAT('0', SUBSTR(%s, (%s >> 2) + 1, 1)), 16, 10) >> (4 - (%[2]s & 3)))", a.sql, b.bits)
		}
	}
	return and("LENGTH("+a.sql+") = LENGTH("+b.sql+")", a.bits+" >= "+b.bits, whole(a)+" = "+whole(b), rest(a)+" = "+rest(b))
}

func (t *translator) equalAddresses(x, y value) string {
	a, b := t.addressOf(x), t.addressOf(y)
	if t.d == sqldialect.Postgres {
		return a.sql + " = " + b.sql
	}
	return and(a.sql+" = "+b.sql, a.bits+" = "+b.bits)
}

func (t *translator) addressOf(v value) address {
	ip, isKnown := v.literal.(types.IPAddr)
	switch {
	case !isKnown:
		return v.ip
	case t.d == sqldialect.Postgres:
		return address{sql: t.args.Add(ip.Addr().StringExpanded()+"/"+strconv.Itoa(ip.Prefix().Bits())) + "::text::inet"}
	default:
		return address{sql: t.args.Add(fmt.Sprintf("%X", ip.Addr().AsSlice())), bits: t.args.Add(int64(ip.Prefix().Bits()))}
	}
}

// The addresses that Cedar reads. It takes no leading zeros, and no IPv4 address within an IPv6 one.
const (
	octet       = `(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])`
	hexGroup    = `[0-9a-fA-F]{1,4}`
	hexGroups   = `(` + hexGroup + `(:` + hexGroup + `)*)?`
	ipv4Pattern = `(` + octet + `[.]){3}` + octet + `(/(3[0-2]|[12]?[0-9]))?`
	ipv6Pattern = `((` + hexGroup + `:){7}` + hexGroup + `|(?!:*([^:/]+:+){7}[^:/])` + hexGroups + `::` + hexGroups + `)(/(12[0-8]|1[01][0-9]|[1-9]?[0-9]))?`
)

// readAddress returns the condition under which a column of addresses or text holds an ipaddr, and next holds of it.
func (t *translator) readAddress(e sqldialect.Expr, next continuation) string {
	text := t.textOf(e)
	found := func(sql, bits string) string { return next(value{kind: schema.IP, ip: address{sql, bits}}) }
	switch {
	case t.d == sqldialect.SQLite:
		return t.inResult(fmt.Sprintf(sqliteAddress, text), func(alias string) string { return found(alias+".hex", alias+".bits") })
	case t.d == sqldialect.Postgres && e.Column.Class == sqldialect.Inet:
		// Postgres writes some IPv6 addresses with an IPv4 address in them.
		return and(text+" !~ ':.*[.]'", found(e.SQL, ""))
	}
	valid := t.matches(e, ipv4Pattern+"|"+ipv6Pattern)
	if t.d == sqldialect.Postgres {
		return and(valid, found(when(valid, text+"::inet"), ""))
	}
	return and(valid, found(
		when(valid, fmt.Sprintf("HEX(INET6_ATON(SUBSTRING_INDEX(%s, '/', 1)))", text)),
		when(valid, fmt.Sprintf("IF(LOCATE('/', %[1]s), CAST(SUBSTRING_INDEX(%[1]s, '/', -1) AS SIGNED), IF(LOCATE(':', %[1]s), 128, 32))", text))))
}
