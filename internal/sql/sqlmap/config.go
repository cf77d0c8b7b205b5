package sqlmap

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/text/strictyaml"
)

// Config is the `entities` block of a source: where each entity type is stored.
type Config map[types.EntityType]*EntityConfig

// EntityConfig maps one entity type. Redis keys hold a hash of its JSON, so a new field of these types must be left out of that when it is not set.
type EntityConfig struct {
	Table   tableName                     `yaml:"table"`
	ID      Term                          `yaml:"id"`
	Where   string                        `yaml:"where"`
	Since   Term                          `yaml:"since" json:",omitzero"`
	Until   Term                          `yaml:"until" json:",omitzero"`
	Attrs   map[types.String]*valueConfig `yaml:"attrs"`
	Tags    *tagsConfig                   `yaml:"tags"`
	Parents *[]*parentConfig              `yaml:"parents"`
}

type valueConfig struct {
	Place  place                         `yaml:",inline"`
	Fields map[types.String]*valueConfig `yaml:"fields"`
	None   bool                          `yaml:"none"`
}

type tagsConfig struct {
	Place  place `yaml:",inline"`
	Key    Term  `yaml:"key"`
	Member Term  `yaml:"member"`
	None   bool  `yaml:"none"`
}

type parentConfig struct {
	Type  types.EntityType `yaml:"type"`
	Place place            `yaml:",inline"`
}

// Types lists the mapped entity types by name.
func (c Config) Types() []types.EntityType { return slices.Sorted(maps.Keys(c)) }

// Validate finds what decoding cannot: a block that is empty.
func (c Config) Validate() error {
	if len(c) == 0 {
		return errors.New("`entities` maps no entity type")
	}
	for _, name := range c.Types() {
		if c[name] == nil {
			return fmt.Errorf("`entities`: `%s` needs a `table` and an `id`", name)
		}
	}
	return nil
}

// decode reads a block strictly, then has it checked. A scalar or a list is short for `column`, where column is not nil.
func decode(node *yaml.Node, into any, column *Term, check func() error) error {
	var err error
	switch {
	case node.Kind != yaml.MappingNode && column != nil:
		if err := column.UnmarshalYAML(node); err != nil {
			return err
		}
	case node.Kind != yaml.MappingNode:
		return typeError(node, errors.New("expected keys and values here"))
	default:
		err = strictyaml.Decode(node, into)
	}
	if err != nil {
		return &yaml.TypeError{Errors: []string{err.Error()}}
	}
	if err = cmp.Or(checkNoneBlank(node), check()); err != nil {
		return typeError(node, err)
	}
	return nil
}

// typeError adds the line to an error. After an error of any other type, decoding would stop.
func typeError(node *yaml.Node, err error) error {
	return &yaml.TypeError{Errors: []string{fmt.Sprintf("line %d: %v", node.Line, err)}}
}

// UnmarshalYAML implements yaml.Unmarshaler.
func (c *EntityConfig) UnmarshalYAML(node *yaml.Node) error {
	type plain EntityConfig
	return decode(node, (*plain)(c), nil, func() error {
		if c.Table.Name == "" || c.ID.IsZero() {
			return errors.New("an entity type needs a `table` and an `id`")
		}
		if c.Parents != nil && slices.Contains(*c.Parents, nil) {
			return errors.New("an item of `parents` is empty")
		}
		return checkFilled(c.Attrs)
	})
}

func checkFilled(values map[types.String]*valueConfig) error {
	for _, name := range sortedNames(values) {
		if values[name] == nil {
			return fmt.Errorf("`%s` is empty: name a column, or write {none: true}", string(name))
		}
	}
	return nil
}

// checkNoneBlank refuses an empty condition, as from a variable that is not set. Ignoring it would bring deleted or expired rows back.
func checkNoneBlank(node *yaml.Node) error {
	for i := 0; node.Kind == yaml.MappingNode && i+1 < len(node.Content); i += 2 {
		key, value := node.Content[i].Value, cmp.Or(node.Content[i+1].Alias, node.Content[i+1])
		blank := value.Tag == "!!null" || strings.TrimSpace(value.Value) == "" && len(value.Content) == 0
		if blank && slices.Contains([]string{"where", "since", "until", "expr", "join"}, key) {
			return fmt.Errorf("`%s` is empty", key)
		}
	}
	return nil
}

func (c *valueConfig) UnmarshalYAML(node *yaml.Node) error {
	type plain valueConfig
	return decode(node, (*plain)(c), &c.Place.Column, func() error {
		switch placed := !c.Place.isZero(); {
		case c.None && (placed || c.Fields != nil):
			return errors.New("`none` stands alone")
		case c.Fields != nil && placed:
			return c.checkSetOfRecords(node)
		case c.None || c.Fields != nil:
			return checkFilled(c.Fields)
		}
		return c.Place.check(node)
	})
}

func (c *valueConfig) checkSetOfRecords(node *yaml.Node) error {
	p := &c.Place
	if p.Table.Name == "" || p.From.IsZero() || !p.Value.IsZero() || !p.Column.IsZero() || p.Expr != "" {
		return errors.New("`fields` stands alone for one record, or with `table` and `from` for a set of records")
	}
	err := checkFilled(c.Fields)
	if err != nil {
		return err
	}
	eachValue(c.Fields, func(field *valueConfig) {
		if field.Place.hasOwnRows() {
			err = errors.New("the fields in a set of records are columns or expressions, with no `table`, `where`, `since` or `until` of their own")
		}
	})
	p.Line = node.Line
	return cmp.Or(err, p.checkJoins())
}

func (c *tagsConfig) UnmarshalYAML(node *yaml.Node) error {
	type plain tagsConfig
	return decode(node, (*plain)(c), &c.Place.Column, func() error {
		switch keyed := !c.Key.IsZero() || !c.Member.IsZero(); {
		case c.None && (keyed || !c.Place.isZero()):
			return errors.New("`none` stands alone")
		case c.None:
			return nil
		case c.Place.Table.Name == "" && (keyed || c.Place.hasOwnRows()):
			return errors.New("`key`, `member`, `where`, `since` and `until` need a `table`")
		case c.Place.Table.Name != "" && (c.Key.IsZero() || c.Member.IsZero() == c.Place.Value.IsZero()):
			return errors.New("tags in a table need `from`, `key`, and one of `value` and `member`")
		case !c.Member.IsZero():
			c.Place.Value = c.Member
		}
		return c.Place.check(node)
	})
}

func (c *parentConfig) UnmarshalYAML(node *yaml.Node) error {
	type plain parentConfig
	return decode(node, (*plain)(c), nil, func() error {
		if c.Type == "" {
			return errors.New("a parent needs a `type`")
		}
		return c.Place.check(node)
	})
}

// eachValue visits values and their fields, in order.
func eachValue(values map[types.String]*valueConfig, visit func(*valueConfig)) {
	for _, name := range sortedNames(values) {
		visit(values[name])
		eachValue(values[name].Fields, visit)
	}
}
