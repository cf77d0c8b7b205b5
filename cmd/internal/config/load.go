package config

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"
)

// defaultFile is read from the working folder when no file is named.
const defaultFile = "shingle.yaml"

// errNoSource is for a source setting that is given but empty, as with an unset variable.
// If that meant "no source", every entity would be absent, which can switch off a forbid.
var errNoSource = errors.New("it names no source")

// Binding ties some groups of settings to the flags of a command.
type Binding struct {
	flags  *pflag.FlagSet
	groups Group
}

// Bind adds --config and a flag for each setting of the groups.
func Bind(flags *pflag.FlagSet, groups Group) *Binding {
	b := &Binding{flags: flags, groups: groups | logging}
	flags.SortFlags = false
	flags.String("config", "", "configuration `file` (default: ./"+defaultFile+", if it is there)")
	for _, s := range b.settingsOf(new(Config)) {
		switch v := s.value.(type) {
		case count:
			flags.Var(&rawFlag{s.defaultText, "number"}, s.flag(), s.usage)
		case choice:
			flags.Var(&rawFlag{s.defaultText, strings.Join(v.options, "|")}, s.flag(), s.usage)
		case toggle:
			flags.Bool(s.flag(), s.defaultText == "true", s.usage)
		case list:
			flags.StringArray(s.flag(), nil, s.usage)
		default:
			flags.VarP(&rawFlag{s.defaultText, "text"}, s.flag(), shorthands[s.key], s.usage)
		}
	}
	return b
}

// Without returns a binding that does not load the groups, and so does not need their variables.
func (b *Binding) Without(groups Group) *Binding {
	return &Binding{flags: b.flags, groups: b.groups &^ groups}
}

// rawFlag keeps a flag's text for Load, which parses it as it does a variable's or the file's.
type rawFlag struct{ text, kind string }

func (f *rawFlag) String() string        { return f.text }
func (f *rawFlag) Type() string          { return f.kind }
func (f *rawFlag) Set(text string) error { f.text = text; return nil }

// BindIgnored adds hidden flags that are accepted and ignored, so that the same input flags can be given to every command.
func BindIgnored(flags *pflag.FlagSet, groups Group) {
	for _, s := range (&Binding{groups: groups}).settingsOf(new(Config)) {
		flags.String(s.flag(), "", s.usage)
		flags.Lookup(s.flag()).Hidden = true
	}
}

func (b *Binding) settingsOf(c *Config) []setting {
	var bound []setting
	for _, s := range c.settings() {
		if s.group&b.groups != 0 {
			bound = append(bound, s)
		}
	}
	return bound
}

// layer is what one place (the flags, the environment or the file) says, by key.
type layer map[string]rawValue

type rawValue struct {
	text  string
	place string // for messages
	err   error  // reported only if no earlier layer has the key
}

// Load reads the bound settings, after the flags are parsed. The other settings keep their defaults.
// Their ${VAR} references are not expanded, so a command needs only the variables that it uses.
func (b *Binding) Load() (*Config, error) {
	c := Default()
	settings := b.settingsOf(c)
	f, err := readFile(b.fileName(), c.settings())
	if err != nil {
		return nil, err
	}
	c.File, c.Dir, c.OtherInputs = f.name, f.dir, b.otherInputs(f)
	layers := []layer{b.fromFlags(settings), fromEnvironment(settings), f.layer(settings)}

	var problems []error
	if b.groups&Data != 0 {
		problems = append(problems, chooseSource(c, layers, f))
		c.Identity, err = f.block("identity")
		problems = append(problems, err)
		c.Routes, err = f.block("routes")
		problems = append(problems, err)
	}
	if b.groups&Engine != 0 {
		c.Authorizer, err = f.block("authorizer")
		problems = append(problems, err)
	}
	for _, s := range settings {
		problems = append(problems, apply(s, layers))
	}
	if err := errors.Join(problems...); err != nil {
		return nil, err
	}
	return c, nil
}

func (b *Binding) fileName() string {
	if flag := b.flags.Lookup("config"); flag.Changed {
		return flag.Value.String()
	}
	if name := os.Getenv("SHINGLE_CONFIG"); name != "" {
		return name
	}
	if _, err := os.Stat(defaultFile); err == nil {
		return defaultFile
	}
	return ""
}

func (b *Binding) fromFlags(settings []setting) layer {
	found := layer{}
	for _, s := range settings {
		flag := b.flags.Lookup(s.flag())
		if !flag.Changed {
			continue
		}
		text := flag.Value.String()
		if items, repeats := flag.Value.(pflag.SliceValue); repeats {
			text = strings.Join(items.GetSlice(), ",")
		}
		found[s.key] = rawValue{text: text, place: "--" + s.flag()}
	}
	return found
}

func fromEnvironment(settings []setting) layer {
	found := layer{}
	for _, s := range settings {
		// An empty variable counts as unset. Lists are the exception: an empty SHINGLE_TOKEN must be an error, not an open gateway.
		text, set := os.LookupEnv(s.variable())
		if _, isList := s.value.(list); text != "" || set && isList {
			found[s.key] = rawValue{text: text, place: s.variable()}
		}
	}
	return found
}

// apply sets a setting from the first layer that has it.
func apply(s setting, layers []layer) error {
	for _, l := range layers {
		g, found := l[s.key]
		if !found {
			continue
		}
		if g.err == nil && g.text == "" && s.group == Data {
			g.err = errNoSource
		}
		if g.err == nil {
			g.err = s.value.set(g.text)
		}
		if g.err != nil {
			return fmt.Errorf("%s: %w", g.place, g.err)
		}
		break
	}
	return nil
}

// chooseSource treats entities, loader_url and sources as one setting. The first layer that has any of them wins,
// and they are removed from the later layers. So --entities replaces the file's `sources`.
func chooseSource(c *Config, layers []layer, f *file) (err error) {
	chosen := false
	for _, l := range layers {
		var places []string
		for _, key := range []string{"entities", "loader_url", "sources"} {
			if chosen {
				delete(l, key)
			} else if g, found := l[key]; found {
				places = append(places, g.place)
			}
		}
		if len(places) > 1 {
			return fmt.Errorf("give only one of these, or list them all under `sources`: %s", strings.Join(places, "; "))
		}
		if _, found := l["sources"]; found {
			if c.Sources, err = f.block("sources"); err == nil && (c.Sources == nil || len(c.Sources.Content) == 0) {
				return fmt.Errorf("%s: %w", f.place("sources"), errNoSource)
			}
		}
		chosen = chosen || len(places) == 1
	}
	return err
}
