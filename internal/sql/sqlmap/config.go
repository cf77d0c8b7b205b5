package sqlmap

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/text/strictyaml"
)

// Config is the `entities` block of a source: where each entity type is stored.
type Config map[types.EntityType]*EntityConfig

// EntityConfig maps one entity type.
type EntityConfig struct {
	Table   tableName                     `yaml:"table"`
	ID      string                        `yaml:"id"`
	Where   string                        `yaml:"where"`
	Attrs   map[types.String]*valueConfig `yaml:"attrs"`
	Tags    *tagsConfig                   `yaml:"tags"`
	Parents *[]*parentConfig              `yaml:"parents"`
}

// place is a column of the entity's own row, or of the rows of another table that point at it.
type place struct {
	Column string    `yaml:"column"`
	Table  tableName `yaml:"table"`
	From   string    `yaml:"from"`
	Value  string    `yaml:"value"`
	Where  string    `yaml:"where"`
}

type valueConfig struct {
	Place  place                         `yaml:",inline"`
	Fields map[types.String]*valueConfig `yaml:"fields"`
	None   bool                          `yaml:"none"`
}

type tagsConfig struct {
	Place  place  `yaml:",inline"`
	Key    string `yaml:"key"`
	Member string `yaml:"member"`
	None   bool   `yaml:"none"`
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

// decode reads a block strictly, then has it checked. A scalar is short for `column`, where column is not nil.
func decode(node *yaml.Node, into any, column *string, check func() error) error {
	var err error
	switch {
	case node.Kind == yaml.ScalarNode && column != nil:
		*column = node.Value
	case node.Kind != yaml.MappingNode:
		err = fmt.Errorf("line %d: expected keys and values here", node.Line)
	default:
		err = strictyaml.Decode(node, into)
	}
	if err == nil {
		if err = check(); err != nil {
			err = fmt.Errorf("line %d: %w", node.Line, err)
		}
	}
	if err != nil {
		return &yaml.TypeError{Errors: []string{err.Error()}} // After any other error, decoding would stop.
	}
	return nil
}

// UnmarshalYAML implements yaml.Unmarshaler.
func (c *EntityConfig) UnmarshalYAML(node *yaml.Node) error {
	type plain EntityConfig
	return decode(node, (*plain)(c), nil, func() error {
		if c.Table.Name == "" || c.ID == "" {
			return errors.New("an entity type needs a `table` and an `id`")
		}
		if c.Parents != nil && slices.Contains(*c.Parents, nil) {
			return errors.New("an item of `parents` is empty")
		}
		return errors.Join(checkFilled(c.Attrs), checkNoBlankWhere(node))
	})
}

func checkFilled(values map[types.String]*valueConfig) error {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if values[name] == nil {
			return fmt.Errorf("`%s` is empty: name a column, or write {none: true}", string(name))
		}
	}
	return nil
}

// checkNoBlankWhere refuses an empty `where`, as from a variable that is not set. Ignoring it would bring deleted rows back.
func checkNoBlankWhere(node *yaml.Node) error {
	for i := 0; i+1 < len(node.Content); i += 2 {
		value := node.Content[i+1]
		if node.Content[i].Value == "where" && (value.Tag == "!!null" || strings.TrimSpace(value.Value) == "") {
			return errors.New("`where` is empty")
		}
	}
	return nil
}

func (c *valueConfig) UnmarshalYAML(node *yaml.Node) error {
	type plain valueConfig
	return decode(node, (*plain)(c), &c.Place.Column, func() error {
		switch placed := c.Place != (place{}); {
		case c.None && (placed || c.Fields != nil), c.Fields != nil && placed:
			return errors.New("`none` and `fields` each stand alone")
		case c.None || c.Fields != nil:
			return checkFilled(c.Fields)
		}
		return c.Place.check(node)
	})
}

func (c *tagsConfig) UnmarshalYAML(node *yaml.Node) error {
	type plain tagsConfig
	return decode(node, (*plain)(c), &c.Place.Column, func() error {
		switch {
		case c.None && *c != (tagsConfig{None: true}):
			return errors.New("`none` stands alone")
		case c.None:
			return nil
		case c.Place.Table.Name == "" && (c.Key != "" || c.Member != "" || c.Place.Where != ""):
			return errors.New("`key`, `member` and `where` need a `table`")
		case c.Place.Table.Name != "" && (c.Key == "" || (c.Member == "") == (c.Place.Value == "")):
			return errors.New("tags in a table need `from`, `key`, and one of `value` and `member`")
		}
		c.Place.Value += c.Member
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

func (p *place) check(node *yaml.Node) error {
	inRow := p.Column != "" && p.Table.Name == "" && p.From == "" && p.Value == ""
	inTable := p.Column == "" && p.Table.Name != "" && p.From != "" && p.Value != ""
	if !inRow && !inTable {
		return errors.New("give either `column`, or `table`, `from` and `value`")
	}
	return checkNoBlankWhere(node)
}

type tableName sqldialect.TableName

func (n *tableName) UnmarshalYAML(node *yaml.Node) error {
	name, valid := parseTableName(node.Value)
	if !valid {
		return &yaml.TypeError{Errors: []string{fmt.Sprintf(
			"line %d: %.100q is not `table` or `schema.table`; put a name with a dot in it in double quotes", node.Line, node.Value)}}
	}
	*n = tableName(name)
	return nil
}

func parseTableName(text string) (name sqldialect.TableName, valid bool) {
	name.Name, text = cutName(text)
	if rest, qualified := strings.CutPrefix(text, "."); qualified && name.Name != "" {
		name.Schema = name.Name
		name.Name, text = cutName(rest)
	}
	return name, name.Name != "" && text == ""
}

// cutName splits off the first name, which is empty if its quotes are not closed.
func cutName(text string) (name, rest string) {
	rest, quoted := strings.CutPrefix(text, `"`)
	if !quoted {
		end := strings.IndexAny(text+".", `."`)
		return text[:end], text[end:]
	}
	for {
		part, after, closed := strings.Cut(rest, `"`)
		if !closed {
			return "", ""
		}
		if rest, quoted = strings.CutPrefix(after, `"`); !quoted {
			return name + part, rest
		}
		name += part + `"`
	}
}
