package cedarjson

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

var constructors = map[string]schema.Kind{
	"ip": schema.IP, "decimal": schema.Decimal, "datetime": schema.Datetime, "duration": schema.Duration,
}

// IsExtension reports whether values of this type are written as the argument of a constructor.
func IsExtension(t *schema.Type) bool {
	return t.Is(schema.IP) || t.Is(schema.Decimal) || t.Is(schema.Datetime) || t.Is(schema.Duration)
}

// ParseExtension computes an ip, decimal, datetime or duration from its text.
func ParseExtension(kind schema.Kind, text string) (types.Value, error) {
	var value types.Value
	var err error
	var example string
	switch kind {
	case schema.IP:
		value, err = types.ParseIPAddr(text)
		example = "10.0.0.0/8"
	case schema.Decimal:
		if value, err = types.ParseDecimal(text); strings.HasPrefix(text, "+") {
			err = errors.ErrUnsupported // Rust Cedar refuses the sign.
		}
		example = "12.3456"
	case schema.Datetime:
		value, err = types.ParseDatetime(text)
		example = "2026-01-31T09:30:00Z"
	default:
		value, err = types.ParseDuration(text)
		example = "1h30m"
	}
	if err != nil {
		return nil, fmt.Errorf("%.60q is not a valid %s, such as %q", text, kind, example)
	}
	return value, nil
}

func decodeCall(node *jsontree.Node) (types.Value, error) {
	fn, arg := node.Get("fn"), node.Get("arg")
	if args := node.Get("args"); args.Is(jsontree.Array) && fn.Is(jsontree.String) {
		if fn.Text == "offset" && len(args.Items) == 2 {
			return decodeOffset(&args.Items[0], &args.Items[1])
		}
		if len(args.Items) == 1 {
			arg = &args.Items[0]
		}
	}
	if !fn.Is(jsontree.String) || !arg.Is(jsontree.String) {
		return nil, errors.New(`an extension value needs "fn" and "arg", both strings`)
	}
	if fn.Text == "unknown" {
		return nil, errors.New("an unknown is allowed only in the context of a partial, filter or list request")
	}
	kind, known := constructors[fn.Text]
	if !known {
		return nil, fmt.Errorf("%.60q is not one of ip, decimal, datetime and duration", fn.Text)
	}
	return ParseExtension(kind, arg.Text)
}

// decodeOffset reads the form in which Rust Cedar writes a computed datetime.
func decodeOffset(start, length *jsontree.Node) (types.Value, error) {
	first, firstErr := decode(start, &schema.Type{Kind: schema.Datetime})
	second, secondErr := decode(length, &schema.Type{Kind: schema.Duration})
	if err := errors.Join(firstErr, secondErr); err != nil {
		return nil, err
	}
	datetime, isDatetime := first.(types.Datetime)
	duration, isDuration := second.(types.Duration)
	sum := datetime.Milliseconds() + duration.ToMilliseconds()
	if !isDatetime || !isDuration || (sum > datetime.Milliseconds()) != (duration.ToMilliseconds() > 0) {
		return nil, errors.New("offset needs a datetime and a duration whose sum is in range")
	}
	return types.NewDatetimeFromMillis(sum), nil
}
