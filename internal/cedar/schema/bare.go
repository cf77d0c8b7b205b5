package schema

// Bare reports whether entities of the type have no attributes, tags or parents, so that no policy can tell whether one exists.
// It is true of a type that is not declared.
func (e *Entity) Bare() bool {
	return e == nil || len(e.Attrs.Names) == 0 && e.Tags == nil && len(e.Parents) == 0
}
