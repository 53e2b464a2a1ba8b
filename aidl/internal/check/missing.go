package check

import (
	"cmp"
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
		pkg = c.guessPackage(s, name, local)
	}
	qualified = model.Qualify(pkg, local)
	if c.find(qualified) == nil {
		c.symbols[qualified] = &symbol{Decl: &model.Decl{Kind: schema.Opaque, Package: pkg, Local: local, Undeclared: true}}
	}
	return c.symbols[qualified]
}

// guessPackage places a type that is used with no import and no declaration.
func (c *checker) guessPackage(s *symbol, use syntax.Name, local string) string {
	if c.bindingFor(model.Qualify(s.Package, local)) != "" {
		return s.Package
	}
	if bound := c.packages[local]; bound != nil {
		if len(bound) > 1 {
			c.diags.Add(use.Pos, "--type binds both %s.%s and %s.%[2]s: import the one that is meant", bound[0], local, bound[1])
		}
		return bound[0]
	}
	for pkg := range androidClasses {
		if isAndroidClass(pkg, local) {
			return pkg
		}
	}
	return s.Package
}

func isAndroidClass(pkg, local string) bool {
	return strings.Contains(" "+androidClasses[pkg]+" ", " "+local+" ")
}

// markUnknownNulls finds the placeholders in t whose null could make what follows be misread. A
// parcelable's null is one word and an interface's two, and an element may even be an enum.
// Harmless says that t's own null cannot, as when nothing follows it.
func (c *checker) markUnknownNulls(t *model.Type, harmless bool) {
	harmless = t.Decl != nil && (harmless || isAndroidClass(t.Decl.Package, t.Decl.Local))
	for t.Elem != nil {
		t = t.Elem
	}
	t.UnknownNull = !harmless && t.Nullable && c.isUndeclared(t) && t.Decl.Binding == nil
}

func (c *checker) isUndeclared(t *model.Type) bool {
	for t.Elem != nil {
		t = t.Elem
	}
	return t.Decl != nil && t.Decl.Undeclared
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
	name := opaque.Name()
	if opaque.Binding != nil || c.missing[name] != nil {
		return
	}
	key := c.bindingFor(name)
	if key == "" {
		c.missing[name] = &missingType{opaque, use, user}
		return
	}
	opaque.Binding = new(c.Bindings[key])
	if other, ok := c.Bindings[opaque.Local]; ok && other != *opaque.Binding {
		c.warn(use.Pos, "--type %s and --type %s both cover this type; the first is used", key, opaque.Local)
	}
	if c.bound[key] != "" {
		c.warn(use.Pos, "--type %s binds both %s and %s; qualify it if that is not meant", key, c.bound[key], name)
	}
	c.bound[key] = cmp.Or(c.bound[key], name)
	kind, err := c.Inspect(opaque.Package, *opaque.Binding)
	if err != nil {
		c.diags.Add(use.Pos, "--type %s=%s: %v", key, opaque.Binding, err)
	}
	opaque.Binding.Kind = cmp.Or(kind, schema.Opaque)
}

// ownTypes holds this module's counterparts of Android's classes.
var ownTypes = map[string]string{
	"android.content.Intent": "github.com/gobinder/gobinder/intent.Intent",
	"android.os.Messenger":   "github.com/gobinder/gobinder/messenger.Messenger",
}

// maxHints bounds the searches for a misspelt name, each of which looks at every type.
const maxHints = 100

// settleMissing reports each type that has no Go type, or makes it a placeholder.
func (c *checker) settleMissing() {
	var placeholders []string
	hints, own := 0, ""
	for _, name := range slices.Sorted(maps.Keys(c.missing)) {
		m := c.missing[name]
		flag := "--type " + name + "=" + cmp.Or(ownTypes[name], "IMPORT/PATH."+model.Simple(name))
		remedy := "bind it with " + flag + ", or pass --allow-missing"
		if ownTypes[name] == "" {
			remedy += "; the Go type must be a parcel.Parcelable or have MarshalBinary and UnmarshalBinary"
		}
		switch {
		case c.AllowMissing:
			m.Parent = nil // its file is its own
			c.files = append(c.files, &model.File{Package: m.Package, Decls: []*model.Decl{m.Decl}})
			if ownTypes[name] != "" {
				own += "; " + flag + " binds gobinder's"
			} else if m.Undeclared && IsExtension(m.firstUse.Text) {
				own += "; import " + ownPackage + "." + m.Local + " gives the built-in " + m.Local
			} else if m.Undeclared && m.Package == m.user.Package && hints < maxHints {
				hints++
				if hint := c.suggestType(m.user, m.firstUse.Text); hint != "" {
					name += " (" + strings.TrimPrefix(hint, "; ") + ")"
				}
			}
			placeholders = append(placeholders, name)
		case ownTypes[name] != "":
			c.diags.Add(m.firstUse.Pos, "%s has no Go type: to use gobinder's, %s", name, remedy)
		case m.Undeclared && habits[m.firstUse.Text] != "" && outer(m.firstUse.Text) != "":
			c.unknownType(m.user, m.firstUse, "")
		case m.Undeclared:
			c.unknownType(m.user, m.firstUse, " (add its root with -I, "+remedy+")")
		default:
			c.diags.Add(m.firstUse.Pos, "parcelable %s is written by hand and has no Go type: %s", name, remedy)
		}
	}
	if placeholders != nil {
		c.warnings = append(c.warnings, "these types are placeholders, which fail if sent or received, until --type binds them: "+
			strings.Join(placeholders, ", ")+own)
	}
}

func (c *checker) unknownType(s *symbol, name syntax.Name, remedy string) {
	if !c.syntaxErrors {
		c.diags.Add(name.Pos, "unknown type %s%s%s", name.Text, c.suggestType(s, name.Text), remedy)
	}
}
