package host

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/servicename"
	"github.com/gobinder/gobinder/servicemanager/server"
)

// A policy is a Config that has been checked, with its users and groups looked up. It never changes.
type policy struct {
	self                uint32 // the broker's user
	connect             members
	names               []nameRule
	permissions         map[string]members
	services            map[string]*program
	perProcess, perUser driver.Quotas
}

type nameRule struct {
	patterns       []string
	register, find members
}

func newPolicy(c Config) (*policy, error) {
	p := &policy{
		self:        uint32(os.Geteuid()),
		permissions: make(map[string]members),
		services:    make(map[string]*program),
		perProcess:  c.PerProcess,
		perUser:     c.PerUser,
	}
	var err error
	if p.connect, err = c.Connect.resolve("connect"); err != nil {
		return nil, err
	}
	for i, rule := range c.Names {
		resolved, err := rule.resolve(key("names").index(i))
		if err != nil {
			return nil, err
		}
		p.names = append(p.names, resolved)
	}
	for _, name := range slices.Sorted(maps.Keys(c.Permissions)) {
		at := key("permissions").field(name)
		if name == "" {
			return nil, at.wrong(errors.New("a permission needs a name"))
		}
		if p.permissions[name], err = c.Permissions[name].resolve(at); err != nil {
			return nil, err
		}
	}
	for i, service := range c.Services {
		at := key("services").index(i)
		if p.services[service.Name] != nil || isBuiltin(service.Name) {
			return nil, at.field("name").wrong(fmt.Errorf("there is already a service %q", service.Name))
		}
		if p.services[service.Name], err = service.resolve(at); err != nil {
			return nil, err
		}
		p.connect.uids = append(p.connect.uids, p.services[service.Name].uid)
	}
	if err := checkQuotas(c.PerProcess, "quotas.process"); err != nil {
		return nil, err
	}
	return p, checkQuotas(c.PerUser, "quotas.user")
}

func (r NameRule) resolve(at key) (rule nameRule, err error) {
	if len(r.Match) == 0 {
		return rule, at.field("match").wrong(errors.New("a rule needs at least one pattern"))
	}
	for i, pattern := range r.Match {
		if err := servicename.CheckPattern(pattern); err != nil {
			return rule, at.field("match").index(i).wrong(err)
		}
	}
	rule.patterns = slices.Clone(r.Match)
	if rule.register, err = r.Register.resolve(at.field("register")); err != nil {
		return rule, err
	}
	rule.find, err = r.Find.resolve(at.field("find"))
	return rule, err
}

func checkQuotas(q driver.Quotas, at key) error {
	values := map[string]int64{
		"connections": int64(q.Connections), "handles": int64(q.Handles), "nodes": int64(q.Nodes),
		"death_links": int64(q.DeathLinks), "descriptors": int64(q.Descriptors), "calls": int64(q.Calls),
		"lanes": int64(q.Lanes), "queued_bytes": q.QueuedBytes,
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if values[name] < 0 {
			return at.field(name).wrong(fmt.Errorf("%d is negative; use a limit, or 0 for the default", values[name]))
		}
	}
	return nil
}

// shared reports whether anyone but the broker's user may connect.
func (p *policy) shared() bool {
	return p.connect.everyone || len(p.connect.gids) > 0 ||
		slices.ContainsFunc(p.connect.uids, func(uid uint32) bool { return uid != p.self })
}

func (p *policy) brokerRules() driver.Rules {
	admit := func(c fdpass.Credentials) error {
		if c.UID == p.self || p.connect.has(c.UID, c.GID, c.Groups) {
			return nil
		}
		if c.UID == identity.Unknown {
			return errors.New(`an unknown user may not connect: of the users under [connect], only "*" would match it`)
		}
		return fmt.Errorf("uid %d may not connect: the broker's configuration does not list it under [connect]", c.UID)
	}
	return driver.Rules{Admit: admit, PerProcess: p.perProcess, PerUser: p.perUser}
}

func (p *policy) managerRules(socket string) server.Rules {
	rules := server.Rules{
		MayRegister:   p.mayRegister,
		MayFind:       p.mayFind,
		HasPermission: func(who binder.Identity, name string) bool { return p.permissions[name].include(who) },
		Declared:      make(map[string]server.Program),
	}
	for name, service := range p.services {
		rules.Declared[name] = service.declare(socket)
	}
	return rules
}

func (m members) include(who binder.Identity) bool { return m.has(who.UID, who.GID, who.Groups()) }

func (p *policy) mayRegister(who binder.Identity, name string) bool {
	if service := p.services[name]; service != nil {
		return who.UID == p.self || who.UID == service.uid
	}
	return who.UID == p.self || !isBuiltin(name) && p.ruleFor(name).register.include(who)
}

func (p *policy) mayFind(who binder.Identity, name string) bool {
	return who.UID == p.self || isBuiltin(name) || p.ruleFor(name).find.include(who)
}

func (p *policy) ruleFor(name string) nameRule {
	for _, rule := range p.names {
		for _, pattern := range rule.patterns {
			if servicename.Match(pattern, name) {
				return rule
			}
		}
	}
	return nameRule{}
}
