import numpy as np
import pytest

from service.records.documents import pack_document, unpack_document


def test_arrays_keep_their_values_types_and_order_in_memory():
    array = np.arange(24, dtype=np.float32).reshape(2, 3, 4).transpose(2, 0, 1)
    document = {"array": array, "flags": np.array([True, False]), "unknown": np.inf}
    opened = unpack_document(b"".join(pack_document(document)))
    assert (opened["array"] == array).all()
    assert (opened["array"].dtype, opened["array"].strides) == (array.dtype, array.strides)
    assert (opened["flags"].tolist(), opened["unknown"]) == ([True, False], np.inf)


def test_a_file_can_hold_only_numbers():
    payload = b"".join(pack_document(np.zeros(1))).replace(b"<f8", b"|O8")
    with pytest.raises(ValueError, match="no type of number"):
        unpack_document(payload)
