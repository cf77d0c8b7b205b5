package sqlmap

import (
	"fmt"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

type tableName sqldialect.TableName

func (n *tableName) UnmarshalYAML(node *yaml.Node) error {
	name, valid := parseTableName(node.Value)
	if !valid {
		return typeError(node, fmt.Errorf("%.100q is not `table` or `schema.table`; put a name with a dot in it in double quotes", node.Value))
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
