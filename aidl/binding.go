package aidl

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/gobinder/gobinder/aidl/internal/gogen"
	"github.com/gobinder/gobinder/aidl/internal/gotype"
	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/schema"
)

// An inspector looks at the Go types that --type names.
type inspector struct {
	loader   gotype.Loader
	layout   gogen.Options
	warnings []string
}

func (cfg Config) newInspector() *inspector {
	in := &inspector{layout: gogen.Options{TrimPrefix: cfg.TrimPrefix}}
	// With no module fewer types are found, and openFolder reports the rest.
	in.loader.OutDir, _ = filepath.Abs(cfg.OutDir)
	if _, module, err := importPathOf(in.loader.OutDir); err == nil {
		in.loader.ModulePath, in.loader.ModuleDir, _ = importPathOf(module)
	}
	return in
}

func (in *inspector) inspect(pkg string, b model.Binding) (schema.Kind, error) {
	kind, err := in.loader.Kind(b.ImportPath, filepath.Join(in.loader.OutDir, in.layout.DirOf(pkg)), b.Name)
	if errors.Is(err, gotype.ErrUnknown) {
		in.warnings = append(in.warnings, fmt.Sprintf(
			"the Go type %s was not checked, as %v: the code compiles only if it has WriteParcel and ReadParcel", b, err))
		return schema.Opaque, nil
	}
	return kind, err
}
