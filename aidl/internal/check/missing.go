package check

import (
	"maps"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
	"github.com/gobinder/gobinder/aidl/schema"
)

// androidClasses lists, by package, the platform's parcelables that apps use without an import.
// Knowing them gives such a type one name, whether or not a file imports it.
var androidClasses = map[string]string{
	"android.accounts":   "Account",
	"android.app":        "Notification PendingIntent",
	"android.bluetooth":  "BluetoothDevice",
	"android.content":    "AttributionSource ClipData ComponentName ContentValues Intent IntentFilter IntentSender",
	"android.content.pm": "ActivityInfo ApplicationInfo PackageInfo ProviderInfo ResolveInfo ServiceInfo",
	"android.graphics":   "Bitmap Point PointF Rect RectF Region",
	"android.location":   "Location",
	"android.net":        "Network NetworkInfo Uri",
	"android.os":         "Message Messenger ParcelUuid ResultReceiver SharedMemory UserHandle WorkSource",
	"android.view":       "InputEvent KeyEvent MotionEvent Surface",
	"android.widget":     "RemoteViews",
}

// missingType is a type in use that has no Go type.
type missingType struct {
	*symbol
	firstUse syntax.Name
	user     *symbol
}

// undeclared returns a symbol for a type that no file declares, or nil if name cannot be a type.
func (c *checker) undeclared(s *symbol, name syntax.Name, qualified string) *symbol {
	pkg, local := splitName(qualified)
	if !capitalised(local) && c.bindingFor(qualified) == "" {
		c.unknownType(s, name, "")
		return nil
	}
	if pkg == "" {
		pkg = c.guessPackage(s, local)
	}
	qualified = model.Qualify(pkg, local)
	if c.find(qualified) == nil {
		c.symbols[qualified] = &symbol{Decl: &model.Decl{Kind: schema.Opaque, Package: pkg, Local: local}, undeclared: true}
	}
	return c.symbols[qualified]
}

// guessPackage places a type that is used with no import and no declaration.
func (c *checker) guessPackage(s *symbol, local string) string {
	if c.bindingFor(model.Qualify(s.Package, local)) != "" {
		return s.Package
	}
	for _, name := range slices.Sorted(maps.Keys(c.Bindings)) {
		if pkg, l := splitName(name); l == local && pkg != "" {
			return pkg
		}
	}
	for pkg, classes := range androidClasses {
		if slices.Contains(strings.Fields(classes), local) {
			return pkg
		}
	}
	return s.Package
}

func (c *checker) isUndeclared(t *model.Type) bool {
	for t.Elem != nil {
		t = t.Elem
	}
	return t.Decl != nil && c.symbols[t.Decl.Name()].undeclared
}

// bindingFor returns the key of Bindings that covers a type: its qualified or its local name.
func (c *checker) bindingFor(qualified string) string {
	_, local := splitName(qualified)
	for _, key := range []string{qualified, local} {
		if _, ok := c.Bindings[key]; ok {
			return key
		}
	}
	return ""
}

// bind gives a hand-written type its Go type, or records that it has none.
func (c *checker) bind(user, opaque *symbol, use syntax.Name) {
	if key := c.bindingFor(opaque.Name()); key != "" {
		opaque.Binding, c.bound[key] = new(c.Bindings[key]), true
	} else if c.missing[opaque.Name()] == nil {
		c.missing[opaque.Name()] = &missingType{opaque, use, user}
	}
}

// settleMissing reports each type that has no Go type, or makes it a placeholder.
func (c *checker) settleMissing() (warnings []string) {
	var placeholders []string
	for _, name := range slices.Sorted(maps.Keys(c.missing)) {
		m := c.missing[name]
		remedy := "bind it with --type " + name + "=IMPORT/PATH." + model.Simple(name) + ", or pass --allow-missing"
		switch {
		case c.AllowMissing:
			m.Parent = nil // its file is its own
			c.files = append(c.files, &model.File{Package: m.Package, Decls: []*model.Decl{m.Decl}})
			if hint := c.suggestType(m.user, m.firstUse.Text); m.undeclared && m.Package == m.user.Package && hint != "" {
				name += " (" + strings.TrimPrefix(hint, "; ") + ")"
			}
			placeholders = append(placeholders, name)
		case m.undeclared:
			c.unknownType(m.user, m.firstUse, " (add its root with -I, "+remedy+")")
		default:
			c.diags.Add(m.firstUse.Pos, "parcelable %s is written by hand and has no Go type: %s", name, remedy)
		}
	}
	if placeholders == nil {
		return nil
	}
	return []string{"these types are placeholders, which fail if sent or received, until --type binds them: " +
		strings.Join(placeholders, ", ")}
}

func (c *checker) unknownType(s *symbol, name syntax.Name, remedy string) {
	if !c.syntaxErrors {
		c.diags.Add(name.Pos, "unknown type %s%s%s", name.Text, c.suggestType(s, name.Text), remedy)
	}
}
