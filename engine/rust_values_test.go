package engine_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

const oddSchema = `
entity principal;
entity User, Doc {
	n: Long, s: String, b: Bool, at: datetime, span: duration, price: decimal, net: ipaddr, ref: principal,
	times: Set<datetime>, nested: { at: datetime, "if": Set<Set<datetime>>, type: String, id: String },
	"__entity": Long, "__extn": Long, "__expr": String, "__cedar": Long, "if": Long, "a \"b\"\n": Long, "": Long,
} tags Long;
action read appliesTo { principal: User, resource: Doc, context: { at: datetime } };`

// oddConditions are evaluated with the principal known and the resource unknown.
func oddConditions() []string {
	conditions := []string{
		`principal.at.durationSince(resource.at).toMilliseconds() > 0`,
		`principal.at.offset(resource.span) < resource.at`,
		`resource.at.offset(principal.span).toDate() <= principal.at.toDate()`,
		`resource.at.toTime() < principal.at.toTime()`,
		`resource.at < datetime("9999-12-31").offset(duration("1d")) && resource.at > datetime("0000-01-01T00:00:00+0001")`,
		`resource.at <= context.at`,
		`principal.span < resource.span || principal.span.toDays() == resource.span.toDays()`,
		`principal.price.lessThan(resource.price)`,
		`principal.net.isInRange(resource.net) || resource.net.isLoopback() || resource.net.isMulticast()`,
		`principal.times.contains(resource.at) || resource.times.containsAll(principal.times)`,
		`principal.nested["if"].contains(resource.times)`,
		`principal.hasTag(resource.s) && principal.getTag(resource.s) == 1`,
		`resource.hasTag(principal.s) && resource.getTag(principal.s) == 1`,
		`resource.n - principal.n > principal.n * -resource.n`,
		`resource.n - (resource.n - principal.n) == principal.n`,
		`-(-(-(-(-(-resource.n))))) == -principal.n`,
		`!(!(!(!(!resource.b))))`,
		`!(!(!(!(!(!(!(!(!(!resource.b)))))))))`,
		`(resource.n < principal.n) == (resource.b != principal.b)`,
		`resource.b || resource has missing && !(-resource.n)`,
		`resource.b || resource has missing && -(!resource.b) == 1`,
		`resource.b || resource has missing && (-9223372036854775808).contains(resource.n)`,
		`resource.b || User::"nobody".b`,
		`(if resource.b then principal.at else resource.at).toDate() < context.at`,
		`(if resource.b then {"__entity": {type: "User", id: "u"}} else {"__entity": {type: "a", id: "b"}}) == {"__entity": {type: "User", id: principal.s}}`,
		`[{"__extn": {fn: "ip", arg: "x"}}].contains({"__extn": {fn: "ip", arg: resource.s}})`,
		`{"__expr": "x"} == {"__expr": resource.s}`,
		`resource.s like "" || resource.s like "\**\\*\"*"`,
		`resource.s like "*\u{301}*" || resource.s like "*\0\r\n\t'*" || resource.s like "*😀"`,
		strings.Repeat(`resource.b && `, 100) + `resource.n > 0`,
		strings.Repeat(`resource.b || `, 100) + `resource.n > 0`,
	}
	for _, name := range slices.Sorted(maps.Keys(oddAttributes(rand.New(rand.NewPCG(0, 0)), 0))) {
		conditions = append(conditions, fmt.Sprintf(`resource has %s && resource[%[1]s] == principal[%[1]s]`, name.MarshalCedar()))
	}
	return conditions
}

const oddRounds = 12

// oddAttributes takes the values at the edges of each type in turn, and others at random.
func oddAttributes(random *rand.Rand, turn int) types.RecordMap {
	const year0, year10000 = -62167219200000, 253402300800000
	number := func(turn int) int64 {
		return [oddRounds]int64{
			math.MinInt64, math.MaxInt64, year0 - 1, year0, year10000 - 1, year10000, 0, -1, 1<<53 + 1, math.MinInt64 + 1,
			random.Int64(), -random.Int64(),
		}[turn%oddRounds]
	}
	text := types.String([oddRounds]string{
		"", "x", "u", `*a\"`, "\x00\r\n\t'", "e\u0301", "\u0301", "\u200b\u2028\ufeff\ufffd\x7f\u0085", "\U0010ffff😀", "__entity", `"}; //`,
		string(random.Int32N(0xd800)),
	}[turn%oddRounds])
	network := must(types.ParseIPAddr([oddRounds]string{
		"::ffff:7f00:1", "::ffff:e000:0/100", "::", "::/0", "::1", "::102:304", "0.0.0.0/0", "127.0.0.1/7", "224.1.2.3/4", "ff00::/8", "1:2:3:4:5:6:7:0",
		"ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff/127",
	}[turn%oddRounds]))
	n, at := types.Long(number(turn)), types.NewDatetimeFromMillis(number(turn))
	times := types.NewSet()
	if turn%3 != 1 {
		times = types.NewSet(at, types.NewDatetimeFromMillis(number(turn+5)))
	}
	return types.RecordMap{
		"n": n, "s": text, "b": types.Boolean(random.IntN(2) == 0), "at": at, "span": types.NewDurationFromMillis(int64(n)),
		"price": must(types.NewDecimal(int64(n), -4)), "net": network, "ref": types.NewEntityUID("principal", text), "times": times,
		"nested":   types.NewRecord(types.RecordMap{"at": at, "if": types.NewSet(times), "type": types.String("User"), "id": text}),
		"__entity": n, "__extn": n, "__expr": text, "__cedar": n, "if": n, "a \"b\"\n": n, "": n,
	}
}

func oddEntity(name types.EntityType, attributes types.RecordMap) types.Entity {
	text, _ := attributes["s"].(types.String)
	return types.Entity{
		UID: types.NewEntityUID(name, text), Attributes: types.NewRecord(attributes), Tags: types.NewRecord(types.RecordMap{text: types.Long(1)}),
	}
}

func TestRustCedarReadsEveryValueThatIsPrinted(t *testing.T) {
	t.Parallel()
	var text []byte
	for _, condition := range oddConditions() {
		text = fmt.Appendf(text, "permit (principal, action, resource) when { %s };\n", condition)
	}
	b := must(policy.Parse([]byte(oddSchema), text, nil))
	pushed := map[string]json.RawMessage{} // as cedar-agent gets them
	for p := range (*bundle.Bundle)(b).Policies() {
		pushed[p.ID] = asJSONString(p.Cedar().MarshalCedar())
	}
	var checks []rustCheck
	satisfied := map[string]bool{}
	for round := range 2 * oddRounds {
		// In the first half the resource has the principal's values. In every other round of the second, the principal has wrong types.
		random, name, mismatches := rand.New(rand.NewPCG(uint64(round), 0)), fmt.Sprint("round ", round), round >= oddRounds && round%2 == 0
		attributes := oddAttributes(random, round)
		doc := oddEntity("Doc", attributes)
		if round >= oddRounds {
			doc = oddEntity("Doc", oddAttributes(random, random.IntN(oddRounds)))
		}
		if mismatches {
			attributes["times"], attributes["price"], attributes["net"], attributes["n"] = attributes["n"], attributes["n"], attributes["at"], attributes["times"]
		}
		user := oddEntity("User", attributes)
		r := types.Request{Principal: user.UID, Action: uid("Action:read"), Resource: doc.UID, Context: types.NewRecord(types.RecordMap{"at": attributes["at"]})}
		e := must(engine.New(b, loader.Memory{user.UID: user, doc.UID: doc}, engine.Options{WarnOnly: mismatches}))
		reasons := must(e.Authorize(t.Context(), requestOf(r))).Reasons
		for _, id := range reasons {
			satisfied[id] = true
		}
		partial := must(e.Partial(t.Context(), engine.Query{Request: requestOf(r), UnknownResource: true}))
		checks = append(checks, residualChecks(name, partial, r, sliceJSON([]types.Entity{user, doc}), reasons)...)
		slice := rustCheck{name: name + ", a slice", request: r, policies: pushed, reasons: reasons}
		shape := engine.Minimal
		if !mismatches && round%3 != 1 {
			shape, slice.schema = engine.Conforming, oddSchema
		}
		slice.entities = sliceJSON(must(e.Slice(t.Context(), requestOf(r), shape)).Entities)
		checks = append(checks, slice)
	}
	for i, condition := range oddConditions() {
		if !satisfied[fmt.Sprint("policy", i)] {
			t.Errorf("no round satisfies %.200s, so a failure to evaluate it would not show", condition)
		}
	}
	wantRustToAgree(t, checks)
}
