from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Command(_message.Message):
    __slots__ = ("quarantine", "release", "roll_back", "id")
    QUARANTINE_FIELD_NUMBER: _ClassVar[int]
    RELEASE_FIELD_NUMBER: _ClassVar[int]
    ROLL_BACK_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    quarantine: str
    release: str
    roll_back: int
    id: int
    def __init__(self, quarantine: _Optional[str] = ..., release: _Optional[str] = ..., roll_back: _Optional[int] = ..., id: _Optional[int] = ...) -> None: ...

class AttackOrder(_message.Message):
    __slots__ = ("name", "sites", "seconds", "id", "fleet_size")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    FLEET_SIZE_FIELD_NUMBER: _ClassVar[int]
    name: str
    sites: _containers.RepeatedScalarFieldContainer[str]
    seconds: float
    id: int
    fleet_size: int
    def __init__(self, name: _Optional[str] = ..., sites: _Optional[_Iterable[str]] = ..., seconds: _Optional[float] = ..., id: _Optional[int] = ..., fleet_size: _Optional[int] = ...) -> None: ...

class Faults(_message.Message):
    __slots__ = ("active", "orders", "fleet_size")
    ACTIVE_FIELD_NUMBER: _ClassVar[int]
    ORDERS_FIELD_NUMBER: _ClassVar[int]
    FLEET_SIZE_FIELD_NUMBER: _ClassVar[int]
    active: _containers.RepeatedCompositeFieldContainer[Fault]
    orders: _containers.RepeatedScalarFieldContainer[int]
    fleet_size: int
    def __init__(self, active: _Optional[_Iterable[_Union[Fault, _Mapping]]] = ..., orders: _Optional[_Iterable[int]] = ..., fleet_size: _Optional[int] = ...) -> None: ...

class Fault(_message.Message):
    __slots__ = ("site", "name", "until")
    SITE_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    site: str
    name: str
    until: float
    def __init__(self, site: _Optional[str] = ..., name: _Optional[str] = ..., until: _Optional[float] = ...) -> None: ...
