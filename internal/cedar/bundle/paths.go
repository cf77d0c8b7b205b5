package bundle

// Paths lists the files that Read would read now. With an error it still lists those that it knows of.
func Paths(schemaPath, policiesPath, linksPath string, otherInputs ...string) ([]string, error) {
	paths, err := policyPaths(policiesPath, schemaPath, linksPath, otherInputs)
	paths = append(paths, schemaPath)
	if linksPath != "" {
		paths = append(paths, linksPath)
	}
	return paths, err
}
