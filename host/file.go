package host

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"unicode/utf16"

	"github.com/pelletier/go-toml/v2"

	"github.com/gobinder/gobinder/driver"
)

const maxFileSize = 4 << 20

// file is the stored form of a Config. testdata/full.toml pins it.
type file struct {
	Connect fileWho `toml:"connect"`
	Names   []struct {
		Match    []string `toml:"match"`
		Register fileWho  `toml:"register"`
		Find     fileWho  `toml:"find"`
	} `toml:"names"`
	Permissions map[string]fileWho `toml:"permissions"`
	Services    []struct {
		Name         string   `toml:"name"`
		Command      []string `toml:"command"`
		Env          []string `toml:"env"`
		User         *scalar  `toml:"user"`
		Group        scalar   `toml:"group"`
		Dir          string   `toml:"dir"`
		StartTimeout scalar   `toml:"start_timeout"`
	} `toml:"services"`
	Quotas struct {
		Process driver.Quotas `toml:"process"`
		User    driver.Quotas `toml:"user"`
	} `toml:"quotas"`
	Lanes  fileLanes  `toml:"lanes"`
	Broker fileBroker `toml:"broker"`
}

type fileWho struct {
	Users  []scalar `toml:"users"`
	Groups []scalar `toml:"groups"`
}

// A scalar is the text of a string or of a number, so that an id needs no quotes.
type scalar string

func (s *scalar) UnmarshalText(text []byte) error {
	*s = scalar(text)
	return nil
}

// LoadConfig reads a configuration file, which docs/operation.md describes, and checks it as Start
// would. A mistake is reported as "path:line: cause". The file does not name the socket.
func LoadConfig(path string) (Config, error) {
	document, err := readText(path)
	if err != nil {
		return Config{}, err
	}
	var stored file
	if err := toml.NewDecoder(bytes.NewReader(document)).DisallowUnknownFields().Decode(&stored); err != nil {
		return Config{}, explain(path, err)
	}
	config, err := stored.config()
	if err == nil {
		_, err = newPolicy(config)
	}
	if mistake, ok := errors.AsType[*settingError](err); ok {
		return Config{}, fmt.Errorf("%s:%d: %w", path, lineOf(document, mistake.key), err)
	}
	return config, err
}

// readText returns a file as UTF-8 with no byte-order mark.
func readText(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s: the file is larger than the limit of %d bytes", path, maxFileSize)
	}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if len(data) >= 2 && len(data)%2 == 0 && order.Uint16(data) == 0xfeff {
			units := make([]uint16, len(data)/2)
			for i := range units {
				units[i] = order.Uint16(data[2*i:])
			}
			data = []byte(string(utf16.Decode(units)))
		}
	}
	if i := bytes.IndexByte(data, 0); i >= 0 {
		return nil, fmt.Errorf("%s:%d: a zero byte; save the file as UTF-8", path, 1+bytes.Count(data[:i], []byte("\n")))
	}
	return bytes.TrimPrefix(data, []byte("\ufeff")), nil
}

// wrongType matches the decoder's complaint, which speaks of Go types that mean nothing to a reader.
var wrongType = regexp.MustCompile(`^cannot (?:decode TOML|store an?) (.+?) (?:into|in) (?:struct field .+? of type |an? )?(.+)$`)

func explain(path string, err error) error {
	at := func(e *toml.DecodeError, cause string) error {
		line, _ := e.Position()
		var k key
		for _, part := range e.Key() {
			k = k.field(part)
		}
		if k != "" {
			cause = string(k) + ": " + cause
		}
		return fmt.Errorf("%s:%d: %s", path, line, cause)
	}
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		var all []error
		for i := range unknown.Errors {
			e, cause := &unknown.Errors[i], "unknown key"
			if k := e.Key(); len(k) > 2 && k[0] == "permissions" {
				cause += `; a permission with dots in its name needs quotes, as in [permissions."a.b"]`
			}
			all = append(all, at(e, cause))
		}
		return errors.Join(all...)
	}
	if e, ok := errors.AsType[*toml.DecodeError](err); ok {
		cause := strings.TrimPrefix(e.Error(), "toml: ")
		if parts := wrongType.FindStringSubmatch(cause); parts != nil {
			cause = fmt.Sprintf("expected %s, found %s", describeType(parts[2]), parts[1])
		}
		return at(e, cause)
	}
	return fmt.Errorf("%s: %w", path, err)
}

func describeType(goType string) string {
	switch {
	case strings.HasPrefix(goType, "[]struct"):
		return "a list of tables, each headed in [[double brackets]]"
	case strings.HasPrefix(goType, "[]"), goType == "slice":
		return "a list in [brackets]"
	case strings.HasPrefix(goType, "int"):
		return "a whole number"
	case goType == "bool":
		return "true or false"
	case goType == "string", strings.HasSuffix(goType, "host.scalar"):
		return "a string"
	}
	return "a table"
}

func (f *file) config() (Config, error) {
	c := Config{
		Connect:    f.Connect.who(),
		PerProcess: f.Quotas.Process,
		PerUser:    f.Quotas.User,
	}
	err := cmp.Or(f.Broker.apply(&c), f.Lanes.apply(&c))
	if err != nil {
		return c, err
	}
	for _, rule := range f.Names {
		c.Names = append(c.Names, NameRule{Match: rule.Match, Register: rule.Register.who(), Find: rule.Find.who()})
	}
	c.Permissions = make(map[string]Who)
	for name, holders := range f.Permissions {
		c.Permissions[name] = holders.who()
	}
	for i, s := range f.Services {
		service := Service{Name: s.Name, Command: s.Command, Env: s.Env, Group: string(s.Group), Dir: s.Dir}
		if s.User != nil {
			// A template that fails leaves this, and the service must not then run as root.
			if service.User = string(*s.User); service.User == "" {
				return c, key("services").index(i).field("user").wrong(errors.New("the value is empty"))
			}
		}
		if service.StartTimeout, err = s.StartTimeout.duration(key("services").index(i).field("start_timeout")); err != nil {
			return c, err
		}
		c.Services = append(c.Services, service)
	}
	return c, nil
}

func (f fileWho) who() (w Who) {
	for _, name := range f.Users {
		w.Users = append(w.Users, string(name))
	}
	for _, name := range f.Groups {
		w.Groups = append(w.Groups, string(name))
	}
	return w
}
