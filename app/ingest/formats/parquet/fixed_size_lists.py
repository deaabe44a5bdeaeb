"""Makes Arrow read a Parquet file's fixed-size lists as ordinary lists, to bound their memory.

Parquet has no fixed-size list: only the Arrow schema in a file's footer asks for one. Arrow then gives every
null list its full size, so a few bytes can take gigabytes that no page header shows.
"""

import base64

import pyarrow as pa
import pyarrow.parquet as pq

from nearfar.app.ingest.formats.parquet.thrift import encoded_binary


def metadata_without_fixed_lists(file: pa.NativeFile) -> pq.FileMetaData:
    metadata = pq.read_metadata(file)
    schema = metadata.schema.to_arrow_schema()
    plain = pa.schema(map(_without_fixed_lists, schema))
    if plain == schema:
        return metadata
    # pyarrow cannot be given another schema, so it is given a copy of the footer that holds one.
    file.seek(end := file.size() - 8)
    file.seek(end - (size := int.from_bytes(file.read(4), "little")))
    footer = file.read(size)
    stored, wanted = metadata.metadata[b"ARROW:schema"], base64.b64encode(plain.serialize())
    footer = footer.replace(encoded_binary(stored), encoded_binary(wanted), 1)
    metadata = pq.read_metadata(pa.BufferReader(b"PAR1" + footer + len(footer).to_bytes(4, "little") + b"PAR1"))
    if any(_without_fixed_lists(field) != field for field in metadata.schema.to_arrow_schema()):
        raise ValueError("Its Arrow schema is not valid")
    return metadata


def _without_fixed_lists(field: pa.Field) -> pa.Field:
    kind = getattr(field.type, "storage_type", field.type)
    members = [kind.field(index) for index in range(kind.num_fields)]
    plain = list(map(_without_fixed_lists, members))
    if plain == members and not pa.types.is_fixed_size_list(kind):
        return field
    if pa.types.is_struct(kind):
        return field.with_type(pa.struct(plain))
    return field.with_type(pa.map_(*plain[0].type) if pa.types.is_map(kind) else pa.large_list(plain[0]))
